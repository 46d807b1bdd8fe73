package pools

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// pool is a namespace with a port and a Redis of its own.
type pool struct {
	name, url string
	masters   []*harness.Redis
}

func TestThreePoolsOnTwoGateways(t *testing.T) {
	t.Parallel()
	shards, sentinel := harness.StartCluster(t, 3), harness.StartSentinel(t)
	single := harness.StartRedis(t, "--user", "chunks", "on", ">secret-of-chunks", "~rc.chunks:*", "~rc.:*", "+@all")
	password := filepath.Join(t.TempDir(), "password")
	must.Succeed(t, os.WriteFile(password, []byte("secret-of-chunks\n"), 0o600))
	pools := []pool{
		{"pages", shards.URL(), shards.Masters},
		{"sessions", sentinel.Watcher.URL(), []*harness.Redis{sentinel.Master, sentinel.Replica}},
		{"chunks", single.URL(), []*harness.Redis{single}},
	}
	c := newCluster("shop")
	var nodes []*node
	for _, name := range []string{"a", "b"} {
		args := []string{"--redis", shards.URL(), "--redis-user", "chunks=chunks", "--redis-password-file", "chunks=" + password}
		for _, p := range pools {
			args = append(args, "--listen", p.name+"="+harness.Addr(t), "--redis", p.name+"="+p.url)
		}
		nodes = append(nodes, c.start(t, name, args...))
	}
	a, b := nodes[0], nodes[1]

	areKnownByName(t, pools, a, b)

	t.Run("two pools move in at once", func(t *testing.T) {
		var moving sync.WaitGroup
		defer moving.Wait()
		for i, p := range pools[1:] {
			moving.Go(func() { t.Run(p.name, func(t *testing.T) { moveIn(t, p.name, nodes[i].Gateway, nodes[1-i].Gateway) }) })
		}
	})

	for _, victim := range pools {
		t.Log("the others serve without", victim.name)
		others := func() {
			for _, n := range nodes {
				for _, p := range pools {
					if p.name != victim.name {
						serves(t, n.Pool(p.name))
					}
				}
				contains(t, n.page("/readyz"), "200")
			}
		}
		for _, r := range victim.masters {
			r.Signal(syscall.SIGSTOP)
		}
		waiting := gatewaytest.Dial(t, a.Pool(victim.name))
		waiting.Send("get k\r\n")
		others()
		for _, r := range victim.masters {
			r.Kill()
		}
		others()
		contains(t, waiting.Line(), "SERVER_ERROR")
		others()
		if victim.name != "pages" {
			contains(t, a.page("/metrics"), `redcouch_store_up{backend="`+victim.name+`"} 0`, `redcouch_store_up{backend="default"} 1`)
		}
		for _, r := range victim.masters {
			r.Start()
		}
		for _, n := range nodes {
			for i := range 20 {
				await(t, func() string { return ask(t, n.Pool(victim.name), fmt.Sprintf("set k%d 0 0 1\r\nv", i)) }, "STORED")
			}
		}
	}
}

func areKnownByName(t *testing.T, pools []pool, a, b *node) {
	single := pools[2].masters[0]
	for _, p := range pools {
		a.rcctl("set", "k", p.name, "--namespace", p.name, "--server", a.Pool(p.name))
		gatewaytest.Dial(t, b.Pool(p.name)).Has("k", p.name)
		contains(t, harness.Rcctl(t, harness.Patience, "", "--admin", b.Admin+","+a.Admin, "get", "k", "--namespace", p.name), p.name)
		contains(t, harness.Rcctl(t, harness.Patience, "", "--admin", b.Admin, "keys", "--namespace", p.name), "k\n")
		contains(t, discovered(t, a.Pool(p.name)), portsOf(a.Pool(p.name), b.Pool(p.name)))
	}
	if n := single.Client.Exists(t.Context(), "rc.chunks:k", "rc.sessions:k", "rc.pages:k").Val(); n != 1 {
		t.Errorf("the single server has %d of the items", n)
	}
	contains(t, a.try("get", "k", "--namespace", "pages"), "is not known to lead to the namespace pages")
	contains(t, a.try("get", "k", "--namespace", "pagse"), "no port of a leads to the namespace pagse")

	status := a.rcctl("status")
	if contains(t, status, "Store sessions: ", "Store chunks: "); strings.Contains(status, "Store pages") {
		t.Errorf("a namespace on the default Redis has a store of its own:\n%s", status)
	}
	contains(t, a.try("doctor"), "[chunks] "+single.Addr+": this master has no replica", "ok       access", "ok       stores")
	contains(t, a.page("/metrics"), `redcouch_store_curr_items{backend="sessions"} 1`, `redcouch_shard_up{backend="chunks",shard="`+single.Addr+`"} 1`)
	contains(t, a.rcctl("stats", "curr_items", "-o", "json"), `"total":{"curr_items":3}`)
	contains(t, a.rcctl("stats", "*curr_items", "get_hits", "--namespace", "chunks", "-o", "json"), `"total":{"get_hits":2,"store_curr_items":1}`)
	contains(t, a.rcctl("nodes"), "chunks="+a.Pool("chunks"), "pages="+a.Pool("pages"), "sessions="+b.Pool("sessions"))
	if top := a.rcctl("top", "--count", "1", "--interval", "100ms", "--namespace", "chunks"); lacks(top, single.Addr) != nil || strings.Contains(top, pools[1].masters[0].Addr) {
		t.Errorf("top does not show the one back end:\n%s", top)
	}

	kept, closed := gatewaytest.Dial(t, b.Pool("pages")), gatewaytest.Dial(t, b.Pool("chunks"))
	kept.Has("k", "pages")
	closed.Has("k", "chunks")
	must.Be(t, "the items in a Redis of its own, and in a shared one", closed.Stats("")["curr_items"]+","+kept.Stats("")["curr_items"], "1,")
	a.rcctl("conns", "kill", "--namespace", "chunks")
	closed.AwaitClose()
	a.rcctl("flush", "--namespace", "chunks")
	gatewaytest.Dial(t, b.Pool("chunks")).Lacks("k")
	kept.Has("k", "pages")
}

func serves(t *testing.T, addr string) {
	t.Helper()
	c := gatewaytest.Dial(t, addr)
	defer c.Close()
	for i := range 20 {
		c.Set(fmt.Sprint("k", i), "v")
		c.Has(fmt.Sprint("k", i), "v")
	}
}

func moveIn(t *testing.T, namespace string, operated, used *harness.Gateway) {
	old := harness.StartMemcached(t, "-t", "1")
	direct, client := gatewaytest.Dial(t, old.Addr), gatewaytest.Dial(t, used.Pool(namespace))
	for i := range 50 {
		direct.Set(fmt.Sprint("old", i), namespace)
	}
	operated.Rcctl(t, "", "flush", "--namespace", namespace)
	for i, step := range [][]string{{"start", "memcached://" + old.Addr}, {"switch", "--force"}, {"copy"}, {"finish"}} {
		operated.Rcctl(t, "", append([]string{"migrate", "--namespace", namespace}, step...)...)
		client.Has(fmt.Sprint("old", i), namespace)
	}
	old.Kill()
	for i := range 50 {
		client.Has(fmt.Sprint("old", i), namespace)
	}
}

func TestPoolsAloneNeedNoDefaultRedis(t *testing.T) {
	t.Parallel()
	c, redis := newCluster("shop"), harness.StartRedis(t)
	var nodes []*harness.Gateway
	for range 2 {
		g := harness.NewGatewayAt(t, "pages="+harness.Addr(t), append(c.flags, "--redis", "pages="+redis.URL(), "--node", rand.Text(), "--drain-timeout", "10ms")...)
		g.Start()
		nodes = append(nodes, g)
	}
	contains(t, harness.Rcctl(t, harness.Patience, "", "--admin", nodes[1].Admin, "status", "-o", "json"), `"warnings":[]`)
}
