package control

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// typeOfNewItem waits until n serves, and returns what Redis holds for an item that it writes.
func (n *node) typeOfNewItem(redis *harness.Redis) string {
	n.t.Helper()
	key := clusterName()
	await(n.t, n.Name+" serves", miss, func() string { return n.get(key) })
	must.Be(n.t, "set", n.dial().set(key, "v"), stored)
	return redis.Client.Type(patient(n.t), "rc:"+key).Val()
}

func TestNewClusterStartsCompact(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	must.Succeed(t, redis.Client.HSet(patient(t), "another-programs", "field", "value").Err())
	a := startNode(t, "a", "--redis", redis.URL())
	must.Be(t, "an item", a.typeOfNewItem(redis), "string")

	t.Log("it is no operator's change, and other changes leave it")
	must.Be(t, "apply", strings.HasSuffix(a.Rcctl(t, "max_connections: 7", "config", "apply", "-"), "-> 7\nStored as revision 1.\n"), true)
	a.set("value_encoding", "raw")
	must.Be(t, "an item", a.typeOfNewItem(redis), "hash")
	call(t, a.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 0})
	a.stop()
	a.Start()
	must.Be(t, "an item", a.typeOfNewItem(redis), "string")
}

func TestNewClusterKeepsRawWhereRedisHoldsHashes(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	must.Succeed(t, redis.Client.HSet(patient(t), "rc.shop:old", "value", "v").Err())
	wire := harness.NewRelay(t)
	wire.Cut()
	a := startNode(t, "a", "--redis", "redis://"+wire.Forward(redis.Addr))
	t.Log("the question stays open while Redis is away, also across a restart")
	a.stop()
	a.Start()
	wire.Mend()
	must.Be(t, "an item", a.typeOfNewItem(redis), "hash")
	must.Be(t, "the setting", a.setting("value_encoding"), "raw")
}

func TestClusterThatExistsKeepsRaw(t *testing.T) {
	t.Parallel()
	name, redis := clusterName(), harness.StartRedis(t)
	// This is what an earlier release leaves of a cluster in which nothing was set.
	put(t, "/redcouch/"+name+"/v1/secret", `{"format":1,"secret":"c2VjcmV0"}`)
	must.Be(t, "an item", startNode(t, "a", "--etcd", sharedEtcd.Addr, "--cluster", name, "--redis", redis.URL()).typeOfNewItem(redis), "hash")
}
