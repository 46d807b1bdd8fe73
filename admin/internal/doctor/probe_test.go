package doctor

import (
	"context"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

func TestProbeTriesEveryFormOfCall(t *testing.T) {
	t.Parallel()
	const no = "ERR command not supported inside transaction"
	server, plain := harness.StartRedis(t), store.Terms{Encoding: store.Compact, PlainWrites: true}
	for name, c := range map[string]struct {
		quirks harness.Quirks
		terms  store.Terms
		fails  string
	}{
		"no script in a transaction": {harness.Quirks{TransactionsRefuse: map[string]string{"EVAL": no, "EVALSHA": no}}, plain, ""},
		"no SET in a transaction":    {harness.Quirks{TransactionsRefuse: map[string]string{"SET": no}}, plain, "write"},
		"no SETRANGE in a script":    {harness.Quirks{ScriptsRefuse: map[string]string{"SETRANGE": no}}, plain, "append to"},
		"no EXPIRE":                  {harness.Quirks{Refuses: map[string]string{"EXPIRE": no}}, plain, "touch"},
		"what hashes do not need":    {harness.Quirks{ScriptsRefuse: map[string]string{"SETRANGE": no}}, store.Terms{}, ""},
	} {
		s, err := redis.Open(redis.Config{URLs: []string{harness.StartMock(t, server, c.quirks).URL()}})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
		var access Access
		err = s.Router().EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
			access = probe(ctx, s, m, c.terms)
			return nil
		})
		if left := server.Client.Keys(ctx, "rc:*").Val(); err != nil || access.Step != c.fails || len(left) > 0 {
			t.Errorf("%s: the probe gave %+v (%v), and left %q", name, access, err, left)
		}
		cancel()
		_ = s.Close()
	}
}
