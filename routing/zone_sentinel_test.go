package routing

import (
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestReadsFromAReplicaUnderSentinel(t *testing.T) {
	t.Parallel()
	first := harness.StartRedis(t)
	follow := []string{"--replicaof", "127.0.0.1", harness.Port(first.Addr)}
	second := harness.StartRedis(t, follow...)
	near := harness.StartRedis(t, append(follow, "--bind", "127.0.0.1", nearHost, "--replica-announce-ip", nearHost, "--replica-priority", "0")...)
	until(t, "both replicas", func() bool {
		return strings.Count(first.Client.Info(t.Context(), "replication").Val(), "state=online") == 2
	})
	watcher := harness.StartWatcher(t, first.Addr)
	r := openInZone(t, watcher.URL())
	must.Equal(t, zonal(r, "SET k 1"), "OK")
	untilServedBy(t, r, "near", "1")
	must.Equal(t, stat(t, near, "cmdstat_get:calls=") > 0, true)

	until(t, "Sentinel to know both replicas", func() bool {
		replicas := redis.NewMapStringStringSliceCmd(t.Context(), "sentinel", "replicas", harness.SentinelMaster)
		must.Succeed(t, watcher.Client.Process(t.Context(), replicas))
		known := replicas.Val()
		return len(known) == 2 && known[0]["master-link-status"] == "ok" && known[1]["master-link-status"] == "ok"
	})
	// The near replica is left behind with the old master, which goes on.
	command(t, near, "ACL", "SETUSER", "default", "-slaveof", "-replicaof")
	command(t, watcher, "SENTINEL", "FAILOVER", harness.SentinelMaster)
	until(t, "the new master", func() bool { return r.MasterOf([]byte("k")) == second.Addr })
	command(t, second, "SET", "k", "2")
	untilServedBy(t, r, "far", "2")

	command(t, near, "ACL", "SETUSER", "default", "+@all")
	command(t, near, "REPLICAOF", "127.0.0.1", harness.Port(second.Addr))
	untilServedBy(t, r, "near", "2")
	near.Kill()
	untilServedBy(t, r, "far", "2")
}
