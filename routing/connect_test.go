package routing

import (
	"context"
	"crypto/tls"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/topology"
)

func serves(t *testing.T, cfg topology.Config, mode string) {
	t.Helper()
	r := open(t, cfg)
	expect(t, r, "OK", "SET k v")
	expect(t, r, "v", "GET k")
	must.Equal(t, r.Mode(), mode)
}

// explains waits until calls fail with the given words in their cause.
func explains(t *testing.T, cfg topology.Config, words string) {
	t.Helper()
	r := open(t, cfg)
	until(t, "an error with "+words, func() bool {
		b := &Batch{Timeout: brief / 3}
		add(b, "SET k v")
		r.Do(b)
		must.Equal(t, describe(b), "notrun")
		cause := b.Reply(0).Err.Error()
		must.Equal(t, strings.Contains(cause, "hunter"), false)
		return strings.Contains(cause, words)
	})
}

func hunter3() string { return "hunter3" }

func urls(all ...string) topology.Config { return topology.Config{URLs: all} }

func TestLogins(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	command(t, server, "ACL", "SETUSER", "narrow", "on", ">hunter3", "~*", "+get", "+set")
	command(t, server, "CONFIG", "SET", "requirepass", "hunter2")

	serves(t, urls("redis://:hunter2@"+server.Addr), topology.Single)
	serves(t, topology.Config{URLs: []string{server.URL()}, User: "narrow", Password: hunter3}, topology.Single)
	explains(t, urls(server.URL()), "NOAUTH")
	explains(t, urls("redis://narrow:hunter4@"+server.Addr), "WRONGPASS")
	// A link that could not select its database must not write to another.
	explains(t, urls("redis://narrow:hunter3@"+server.Addr+"/2"), "NOPERM")
}

func TestDatabase(t *testing.T) {
	server := harness.StartRedis(t)
	serves(t, urls(server.URL()+"/2"), topology.Single)
	must.Equal(t, stat(t, server, "db2:keys="), 1)
	must.Equal(t, stat(t, server, "db0:keys="), 0)
}

func TestServerWithoutHelloOrCluster(t *testing.T) {
	server := harness.StartRedis(t, "--rename-command", "HELLO", "", "--rename-command", "CLUSTER", "", "--requirepass", "hunter2")
	serves(t, urls("redis://:hunter2@"+server.Addr), topology.Single)
}

func TestSeveralSingleServersAreRefused(t *testing.T) {
	explains(t, urls(harness.StartRedis(t).URL(), harness.StartRedis(t).URL()), "several URLs")
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	ca, addr := harness.NewCA(t), harness.Addr(t)
	cert := ca.Issue(t, "redis")
	harness.StartRedis(t, "--tls-port", harness.Port(addr), "--tls-ca-cert-file", ca.CertFile,
		"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile)
	cfg := urls("rediss://" + addr)
	explains(t, cfg, "certificate")

	secure := &tls.Config{RootCAs: ca.Pool, Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}}
	cfg.TLS = func() *tls.Config { return secure }
	serves(t, cfg, topology.Single)
	expect(t, open(t, cfg), "OK,1000000", "SET big "+strings.Repeat("x", 1e6), "+STRLEN big")

	cfg.URLs[0] += "?server_name=another"
	explains(t, cfg, "not another")
}

func TestHealsOnceRedisStarts(t *testing.T) {
	server := harness.StartRedis(t)
	server.Kill()
	explains(t, urls(server.URL()), "connection refused")
	r := open(t, urls(server.URL()))
	must.Equal(t, ping(r) != nil, true)
	must.Equal(t, r.Mode(), "")
	server.Start()
	expect(t, r, "1", "INCR k")
}

func TestSentinel(t *testing.T) {
	t.Parallel()
	s := harness.StartSentinel(t)
	command(t, s.Master, "ACL", "SETUSER", "app", "on", ">hunter2", "~*", "+@all")
	serves(t, urls(s.Watcher.URL()+"/1"), topology.Sentinel)
	serves(t, urls("redis://app:hunter2@"+s.Watcher.Addr), topology.Sentinel)
	serves(t, urls("redis://"+harness.Addr(t), s.Watcher.URL()+"?master="+harness.SentinelMaster), topology.Sentinel)
	explains(t, urls(s.Watcher.URL()+"?master=other"), harness.SentinelMaster)

	command(t, s.Watcher, "ACL", "SETUSER", "default", ">hunter3")
	explains(t, urls(s.Watcher.URL()+"?master="+harness.SentinelMaster), "Sentinel password")
	r := open(t, topology.Config{URLs: []string{s.Watcher.URL()}, SentinelPassword: hunter3})
	expect(t, r, "1", "INCR n")

	// The old master stays up and takes writes, so no error points to the new one.
	err := r.Sweep(context.Background(), func(context.Context, Master) error {
		harness.Eventually(t, "a failover", func() error {
			return s.Watcher.Client.Do(context.Background(), "SENTINEL", "FAILOVER", harness.SentinelMaster).Err()
		})
		until(t, "the new master", func() bool { return r.Shards()[0].Addr == s.Replica.Addr })
		return nil
	})
	must.Equal(t, err, ErrSlotsMoved)
	expect(t, r, "OK", "SET after failover")
	must.Equal(t, s.Replica.Client.Get(context.Background(), "after").Val(), "failover")
}

func TestModeOverridesWhatTheServerSays(t *testing.T) {
	t.Parallel()
	node := harness.StartCluster(t, 1).Masters[0]
	endpoint := harness.StartMock(t, node, harness.Quirks{Refuses: map[string]string{"CLUSTER": "ERR command is not allowed"}})
	explains(t, urls(endpoint.URL()), "?mode=single")
	serves(t, urls(endpoint.URL()+"?mode=single"), topology.Single)
	serves(t, urls(node.URL()+"?mode=cluster"), topology.Cluster)
	explains(t, urls(harness.StartRedis(t).URL()+"?mode=cluster"), "cluster support disabled")
}
