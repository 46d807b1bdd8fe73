package faults

import (
	"os"
	"path/filepath"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func awaitRemovals(t *testing.T, g *harness.Gateway, want string) *gatewaytest.Conn {
	t.Helper()
	c := gatewaytest.Dial(t, g.Addr)
	until(t, want+" pending removals", func() bool { return c.Stats("")["removals_pending"] == want })
	return c
}

func TestFailedQuietWritesOutlastTheirGateway(t *testing.T) {
	t.Parallel()
	etcd, relay, server := harness.StartEtcd(t), harness.NewRelay(t), harness.StartRedis(t)
	args := []string{"--redis", "redis://" + relay.Forward(server.Addr), "--etcd", etcd.Addr, "--drain-timeout", "100ms"}
	gateways := startPair(t, patient, args...)
	a, b := gateways[0], gateways[1]
	dial(t, a).expectAll("set", []string{"killed", "stopped", "alone", "older", "newer"}, "1", "STORED")
	fail := func(g *harness.Gateway, key string) {
		gatewaytest.Dial(t, g.Addr).Expect("delete "+key+" noreply\r\nmn\r\n", "MN\r\n")
	}
	setTimeout(t, a, impatient/5)
	relay.Cut()

	fail(a, "killed")
	awaitRemovals(t, b, "1")
	a.Kill()
	// No node is left to tell.
	fail(b, "stopped")
	b.Stop()
	a.Start()
	awaitRemovals(t, a, "2")
	// Nor is etcd.
	etcd.Kill()
	fail(a, "alone")
	a.Stop()
	etcd.Start()

	fixture, err := os.ReadFile("testdata/notes.json")
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(filepath.Join(b.DataDir, "notes.json"), fixture, 0o600))
	relay.Mend()
	b.Start()
	setTimeout(t, b, patient)
	c := awaitRemovals(t, b, "0")
	c.Expect("get killed stopped older newer\r\n", gatewaytest.Hit("newer", "1")+"END\r\n")
	a.Start()
	awaitRemovals(t, a, "0").Lacks("alone")
	client, err := clientv3.NewFromURL(etcd.Addr)
	must.Succeed(t, err)
	defer client.Close()
	until(t, "etcd to be rid of the notes", func() bool {
		reply, err := client.Get(t.Context(), "/redcouch/default/v1/notes/", clientv3.WithPrefix())
		return err == nil && reply.Count == 0
	})
}
