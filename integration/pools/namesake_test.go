package pools

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

const namesake = "with another etcd has it in this Redis"

// namesakeOf has c's name, and an etcd of its own.
func namesakeOf(t *testing.T, c cluster) cluster {
	return cluster{c.name, []string{"--etcd", harness.StartEtcd(t).Addr, "--cluster", c.name}}
}

func TestANameAloneSharesNoItems(t *testing.T) {
	t.Parallel()
	redis, production := harness.StartRedis(t), newCluster("default")
	p := production.start(t, "a", "--redis", redis.URL())
	p.dial().Set("k", "v")
	rebuilt := namesakeOf(t, production)
	staging := rebuilt.start(t, "a", "--redis", redis.URL())
	laptop := cluster{}.start(t, "a", "--cluster", production.name, "--redis", redis.URL())
	for _, n := range []*node{staging, laptop} {
		contains(t, n.ask("flush_all"), "SERVER_ERROR")
		contains(t, n.ask("get k"), namesake)
		contains(t, n.Log(), "shared_with "+production.name, "rcctl store use --node a")
		contains(t, n.try("store", "use", "--node", "a"), "stop that cluster")
	}
	p.dial().Has("k", "v")

	t.Log("they share once the first says so")
	p.rcctl("config", "set", "shared_with", production.name)
	staging.await("get k", "VALUE k")
	p.rcctl("config", "unset", "shared_with")
	staging.await("get k", namesake)

	t.Log("a cluster that has lost its etcd and its data folders gets its items back")
	p.Stop()
	staging.rcctl("store", "use", "--node", "a")
	staging.dial().Has("k", "v")
	rebuilt.start(t, "b", "--redis", redis.URL()).dial().Has("k", "v")
}

func TestLoneGatewaysGetAnEtcdWhileTheyRun(t *testing.T) {
	t.Parallel()
	redis, c := harness.StartRedis(t), newCluster("shop")
	lone := cluster{}.start(t, "lone", "--cluster", c.name, "--redis", redis.URL())
	lone.dial().Set("k", "v")
	a := c.start(t, "a", "--redis", redis.URL())
	contains(t, a.ask("get k"), namesake)
	a.rcctl("store", "use", "--node", "a")
	a.dial().Has("k", "v")
	a.awaitDoctor("both serve the namespace default")
	lone.dial().Has("k", "v")
}

func TestAnUpgradeLocksNoNamesakeOut(t *testing.T) {
	t.Parallel()
	redis, one := harness.StartRedis(t), newCluster("default")
	var nodes []*node
	for _, c := range []cluster{one, namesakeOf(t, one), {flags: []string{"--cluster", one.name}}} {
		nodes = append(nodes, &node{Gateway: harness.StartReleasedGateway(t, append(c.flags, "--redis", redis.URL(), "--drain-timeout", "10ms")...), t: t})
	}
	nodes[0].dial().Set("k", "v")
	for _, n := range nodes {
		n.Stop()
		n.Use(harness.GatewayBinary(t))
		n.Start()
		n.dial().Has("k", "v")
	}
}

func TestItemsThatNoMarkExplainsKeepANewClusterClosed(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	old := newCluster("shop").start(t, "old", "--redis", redis.URL())
	old.dial().Set("k", "v")
	old.Stop()
	must.Succeed(t, redis.Client.Del(t.Context(), marksKey).Err())

	// Items of the default namespace may be those of a release that left no marks.
	next := newCluster("shop").start(t, "next", "--redis", redis.URL())
	next.dial().Has("k", "v")
	next.Rcctl(t, "password-of-shop", "user", "add", "shop", "--password-stdin", "--namespace", "shop")
	next.rcctl("config", "set", "auth_required", "true")
	next.dial().Login("shop", "password-of-shop").Set("k", "a tenant's")
	next.Stop()
	must.Succeed(t, redis.Client.Del(t.Context(), marksKey).Err())

	fresh := newCluster("shop").start(t, "fresh", "--redis", redis.URL())
	must.Equal(t, fresh.ask("get k"), "CLIENT_ERROR unauthenticated")
	const remedy = "config set auth_required false"
	contains(t, fresh.Log(), "rcctl "+remedy)
	fresh.rcctl(strings.Fields(remedy)...)
	fresh.dial().Has("k", "v")
}
