package pools

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

const (
	marksKey   = "rc.:marks"
	wrongStore = "this gateway's store is not its cluster's"
)

func TestANodeWithAnotherStoreDoesNotServe(t *testing.T) {
	t.Parallel()
	c, redis := newCluster("shop"), harness.StartRedis(t)
	other := harness.StartRedis(t, "--user", "cache", "on", ">secret-redis", "~*", "+@all")
	a := c.start(t, "a", "--redis", redis.URL())
	a.dial().Expect("add lock 0 0 1\r\na\r\n", "STORED\r\n")
	alias := c.start(t, "alias", "--redis", "redis://localhost:"+harness.Port(redis.Addr))
	alias.dial().Has("lock", "a")

	for name, flags := range map[string][]string{
		"memory":   nil,
		"database": {"--redis", redis.URL() + "/3"},
		"other":    {"--redis", "redis://cache:secret-redis@" + other.Addr},
		"typo":     {"--redis", "redis://" + harness.Addr(t)},
	} {
		n := c.start(t, name, flags...)
		contains(t, n.ask("add lock 0 0 1\r\nb"), "SERVER_ERROR", wrongStore)
		contains(t, n.ask("flush_all"), "SERVER_ERROR")
		contains(t, n.page("/readyz"), "503")
		contains(t, n.Log(), wrongStore, "not "+redis.URL(), "rcctl store use --node "+name)
		contains(t, a.rcctl("nodes"), "refusing")
		report := a.try("doctor")
		if contains(t, report, "node "+name+" does not serve the namespace default"); strings.Contains(report+n.Log(), "secret-") {
			t.Error("a password is shown")
		}
		contains(t, discovered(t, a.Addr), portsOf(a.Addr, alias.Addr))
		n.Stop()
	}
	if keys := other.Client.DBSize(t.Context()).Val(); other.Client.Exists(t.Context(), marksKey).Val() != 0 {
		t.Errorf("a refused node has marked its Redis, which has %d keys", keys)
	}
}

func TestARestoreIntoANewRedis(t *testing.T) {
	t.Parallel()
	c, old := newCluster("shop"), harness.StartRedis(t)
	a, b := c.start(t, "a", "--redis", old.URL()), c.start(t, "b", "--redis", old.URL())
	a.dial().Set("k", "v")
	a.rcctl("config", "set", "after_rollback", "keep") // The backup lacks the nodes' last beats.
	must.Succeed(t, old.Client.Save(t.Context()).Err())
	restored := harness.StartRedis(t, "--dir", old.Client.ConfigGet(t.Context(), "dir").Val()["dir"])

	b.restart(old.URL(), restored.URL())
	contains(t, b.ask("get k"), wrongStore)
	contains(t, a.rcctl("store", "use", "--node", "b"), "now uses "+restored.URL())
	b.dial().Has("k", "v")
	contains(t, a.ask("get k"), wrongStore)
	await(t, func() string { return discovered(t, b.Addr) }, portsOf(b.Addr))
	a.restart(old.URL(), restored.URL())
	a.dial().Has("k", "v")
	contains(t, a.page("/readyz"), "200")
}

func TestALoneGateway(t *testing.T) {
	t.Parallel()
	redis, own := harness.StartRedis(t), harness.StartRedis(t)
	wrong := "redis://" + harness.Addr(t)
	a := cluster{}.start(t, "a", "--redis", wrong, "--redis", "new="+redis.URL())
	contains(t, a.page("/readyz"), "200")
	if got := a.ask("get k"); got != "SERVER_ERROR backend unavailable" {
		t.Errorf("while Redis is down: %s", got)
	}

	t.Log("a URL that never answered is not held against it")
	a.restart(wrong, redis.URL())
	a.dial().Set("k", "v")
	t.Log("it shares with another of its name")
	cluster{}.start(t, "b", "--redis", redis.URL()).dial().Has("k", "v")
	t.Log("a new address of the same Redis needs no command")
	relayed := "redis://" + harness.NewRelay(t).Forward(redis.Addr)
	a.restart(redis.URL(), relayed)
	a.dial().Has("k", "v")

	t.Log("a namespace that was served gets no other Redis silently")
	a.Rcctl(t, "password-of-shop", "user", "add", "shop", "--namespace", "shop", "--password-stdin")
	a.dial().Login("shop", "password-of-shop").Set("k", "v")
	await(t, func() string {
		saved, _ := os.ReadFile(filepath.Join(a.DataDir, "snapshot.json"))
		_, served, _ := strings.Cut(string(saved), `"served"`)
		return served
	}, `"shop"`)
	a.restart("new="+redis.URL(), "shop="+own.URL())
	shop := a.dial().Login("shop", "password-of-shop")
	shop.Send("get k\r\n")
	contains(t, shop.Line(), wrongStore)
	contains(t, a.page("/readyz"), "200")
	contains(t, a.try("flush", "--namespace", "shop"), "rcctl store use --node a --namespace shop")
	a.rcctl("store", "use", "--node", "a", "--namespace", "shop")
	shop.Lacks("k")
	a.dial().Has("k", "v")
}

func TestStagingDoesNotServeProductionsItems(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	production, staging := newCluster("production"), newCluster("staging")
	p := production.start(t, "p", "--redis", redis.URL())
	p.dial().Set("k", "v")
	s := staging.start(t, "s", "--redis", redis.URL())
	refused := func() {
		t.Helper()
		for _, request := range []string{"get k", "set k 0 0 1\r\nx", "delete k", "flush_all", "lru_crawler metadump all"} {
			contains(t, s.ask(request), "SERVER_ERROR")
		}
		contains(t, s.ask("get k"), production.name)
		contains(t, s.try("flush", "--namespace", "default"), production.name, "shared_with "+staging.name)
		contains(t, s.page("/readyz"), "503")
		p.dial().Has("k", "v")
	}
	refused()
	contains(t, s.try("store", "use", "--node", "s"), "stop that cluster")

	t.Log("lost marks prove nothing")
	p.Stop()
	must.Succeed(t, redis.Client.Del(t.Context(), marksKey).Err())
	s.restart("s", "s")
	p.Start()
	refused()

	t.Log("production may share, and stop sharing")
	p.rcctl("config", "set", "--namespace", "default", "shared_with", staging.name)
	s.await("get k", "VALUE k")
	await(t, func() string { return s.page("/readyz") }, "200")
	p.rcctl("config", "unset", "--namespace", "default", "shared_with")
	s.await("get k", "SERVER_ERROR")
	refused()

	t.Log("a namespace of its own is served")
	s.Rcctl(t, "password-of-qa", "user", "add", "qa", "--namespace", "qa", "--password-stdin")
	s.dial().Login("qa", "password-of-qa").Set("k", "q")
	contains(t, s.page("/readyz"), "200")

	t.Log("a cluster that has stopped can be succeeded")
	p.Stop()
	s.rcctl("store", "use", "--node", "s")
	s.dial().Has("k", "v")
}

func TestARedisThatIsDownOrFullAtTheStart(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t, "--maxmemory-policy", "noeviction")
	production, wire := newCluster("production"), harness.NewRelay(t)
	relayed := "redis://" + wire.Forward(redis.Addr)
	p := production.start(t, "p", "--redis", redis.URL())
	p.dial().Set("k", "v")
	must.Succeed(t, redis.Client.ConfigSet(t.Context(), "maxmemory", "1").Err())

	wire.Cut()
	s := newCluster("staging").start(t, "s", "--redis", relayed)
	wire.Mend()
	await(t, func() string {
		line := s.ask("get k")
		contains(t, line, "SERVER_ERROR")
		return line
	}, production.name)

	production.start(t, "second", "--redis", redis.URL()).dial().Has("k", "v")
	newCluster("other").start(t, "o", "--redis", redis.URL()+"/1").dial().Lacks("k")
}

func TestAnUpgradeLocksNoClusterOut(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	clusters := []cluster{newCluster("one"), newCluster("two")}
	var nodes []*node
	for _, c := range clusters {
		g := harness.StartReleasedGateway(t, append(c.flags, "--redis", redis.URL(), "--drain-timeout", "10ms")...)
		nodes = append(nodes, &node{Gateway: g, t: t})
	}
	nodes[0].dial().Set("k", "v")

	t.Log("a new node with a slip in its flags does not become the measure of the old ones")
	slip := clusters[0].start(t, "slip")
	contains(t, slip.ask("get k"), wrongStore)
	contains(t, discovered(t, nodes[0].Addr), portsOf(nodes[0].Addr))
	slip.Stop()

	for _, n := range nodes {
		n.Stop()
		n.Use(harness.GatewayBinary(t))
		n.Start()
		n.dial().Has("k", "v")
	}
	nodes[1].awaitDoctor(clusters[0].name, clusters[1].name, "both serve the namespace default")
	must.Succeed(t, redis.Client.Del(t.Context(), marksKey).Err())
	nodes[0].restart("10ms", "10ms")
	nodes[0].dial().Has("k", "v")
}
