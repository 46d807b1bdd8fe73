package suite

import (
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

var (
	raw     = Subject{Name: "raw"}
	hex     = Subject{Name: "hex", Terms: store.Terms{Encoding: store.Hex}}
	compact = Subject{Name: "compact", Terms: store.Terms{Encoding: store.Compact, PlainWrites: true}}
)

const notInTransaction = "ERR command not supported inside transaction"

// backends are the servers of docs/redis.md that CI cannot run, as they are
// reported to answer. One encoding is enough where only finding the server differs.
var backends = map[string]struct {
	quirks    harness.Quirks
	encodings []Subject
}{
	"Redis Cloud": {harness.Quirks{Refuses: map[string]string{"CLUSTER": "ERR command is not allowed"}}, []Subject{raw}},
	"Kvrocks":     {harness.Quirks{Refuses: map[string]string{"CLUSTER": "ERR Cluster mode is not enabled"}, LikeKvrocks: true}, []Subject{compact}},
	"Dragonfly": {harness.Quirks{
		Refuses:     map[string]string{"CLUSTER": "ERR Cluster is disabled. Enabled via passing --cluster_mode=emulated|yes"},
		IntegerTime: true, NumbersAsText: true,
	}, []Subject{hex, compact}},
	"Alibaba": {harness.Quirks{TransactionsRefuse: map[string]string{"TIME": "ERR 'TIME' inside MULTI is not allowed"}}, []Subject{raw}},
	"ElastiCache Serverless": {harness.Quirks{
		ScriptsRefuse:      map[string]string{"TIME": "ERR This Redis command is not allowed from script"},
		TransactionsRefuse: map[string]string{"EVAL": notInTransaction, "EVALSHA": notInTransaction},
	}, []Subject{raw, compact}},
	"Cedis": {harness.Quirks{
		ScriptsRefuse: lacking("TIME", "HSTRLEN", "PEXPIREAT", "GETRANGE", "SETRANGE"),
	}, []Subject{hex}},
}

func lacking(commands ...string) map[string]string {
	lines := map[string]string{}
	for _, name := range commands {
		lines[name] = "ERR unknown or unsupported command '" + name + "' called from Lua script"
	}
	return lines
}

func TestBackEnds(t *testing.T) {
	for name, backend := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mock := openRedis(t, harness.StartMock(t, harness.StartRedis(t), backend.quirks).URL())
			var subjects []Subject
			for _, s := range backend.encodings {
				s.Store, s.WholeSeconds = mock, backend.quirks.ScriptsRefuse["PEXPIREAT"] != ""
				subjects = append(subjects, s)
			}
			Run(t, subjects...)
		})
	}
}
