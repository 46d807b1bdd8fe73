package moving

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// fill stores n items with values of size bytes, as a client that follows rules.
// With several copies, the next servers get one too. It returns the keys.
func (p *pool) fill(t *testing.T, rules placement.Rules, prefix string, n, size, copies int) (keys []string) {
	var list []placement.Server
	for _, server := range p.servers {
		list = append(list, placement.Server{Addr: server.Addr})
	}
	place, err := placement.New(rules, list)
	must.Succeed(t, err)
	sets := make([]strings.Builder, len(list))
	for i := range n {
		keys = append(keys, fmt.Sprintf("%s%x", prefix, uint64(i+1)*0x9e3779b97f4a7c15))
		for c := range copies {
			fmt.Fprintf(&sets[(place.Place([]byte(keys[i]))+c)%len(list)], "set %s 0 9000 %d noreply\r\n%s\r\n", keys[i], size, strings.Repeat("v", size))
		}
	}
	for i, c := range p.conns {
		c.Expect(sets[i].String()+"get absent\r\n", "END\r\n")
	}
	return keys
}

var (
	asGomemcache = placement.Rules{Scheme: "gomemcache"}
	asSessions   = placement.Rules{Scheme: "libmemcached-consistent", Strip: sessionPrefix}
)

const sessionPrefix = "memc.sess.key."

func (n *node) finds(keys []string) {
	n.t.Helper()
	if found := strings.Count(n.dial().Exchange("get "+strings.Join(keys, "\r\nget ")+"\r\n"), "VALUE "); found != len(keys) {
		n.t.Fatalf("%d of %d keys are found", found, len(keys))
	}
}

type planned struct {
	Items   int     `json:"items"`
	Needed  float64 `json:"redis_bytes_needed"`
	Command string  `json:"start_command"`
}

func (n *node) plan(arguments string) (p planned) {
	n.t.Helper()
	out, err := n.command("migrate plan -o json " + arguments).Output()
	must.Succeed(n.t, err)
	must.Succeed(n.t, json.Unmarshal(out, &p))
	return p
}

// onRedis starts a cluster of one node.
func onRedis(t *testing.T, redis *harness.Redis, args ...string) *node {
	return startNode(t, "a", append([]string{"--etcd", sharedEtcd.Addr, "--cluster", rand.Text(), "--redis", redis.URL(), "--drain-timeout", "10ms"}, args...)...)
}

func usedMemory(t *testing.T, redis *harness.Redis) float64 {
	info := redis.Client.InfoMap(t.Context(), "memory")
	must.Succeed(t, info.Err())
	used, err := strconv.ParseFloat(info.Item("Memory", "used_memory"), 64)
	must.Succeed(t, err)
	// The buffers of connections come and go.
	buffers, err := strconv.ParseFloat(info.Item("Memory", "mem_clients_normal"), 64)
	must.Succeed(t, err)
	return used - buffers
}

func TestPlanTellsTheMemoryWithinAFifth(t *testing.T) {
	t.Parallel()
	for encoding, size := range map[string]int{"raw": 100, "hex": 20, "compact": 300} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			redis, old := harness.StartRedis(t), startPool(t, 1)
			a := onRedis(t, redis)
			old.fill(t, asGomemcache, "page:", 20_000, size, 1)
			a.do("config set value_encoding " + encoding)
			p := a.plan(old.url)
			a.do("migrate status", "No namespace is migrating")
			if items := old.conns[0].Stats("")["curr_items"]; p.Items != 20_200 || items != "20200" {
				t.Errorf("the plan counts %d items, and leaves %s", p.Items, items)
			}
			a.do(strings.TrimPrefix(p.Command, "rcctl "))
			a.do("migrate switch --force")
			before := usedMemory(t, redis)
			a.do("migrate copy")
			a.do("migrate finish")
			a.Stop()
			if took := usedMemory(t, redis) - before; p.Needed < 0.8*took || p.Needed > 1.2*took {
				t.Errorf("the plan said %.0f bytes, and the items took %.0f", p.Needed, took)
			}
		})
	}
}

func TestARedisThatIsTooSmallIsNoticedAtEachStep(t *testing.T) {
	t.Parallel()
	redis, old := harness.StartRedis(t, "--maxmemory", "4mb", "--maxmemory-policy", "allkeys-lru"), startPool(t, 1)
	a, keys := onRedis(t, redis), old.fill(t, asGomemcache, "page:", 5000, 1000, 1)
	a.refuses("migrate plan "+old.url, "1.0 KiB", "start would refuse", "give Redis more memory", "To start: rcctl migrate start "+old.url)
	a.refuses("migrate start "+old.url, "so some would be lost", "--force")
	a.do("migrate start --force "+old.url, "so some would be lost")
	a.do("migrate switch --force")
	a.refuses("migrate copy", "Redis has evicted")
	a.do("migrate status --interval 100ms", "Evicted", "since the switch")
	a.refuses("migrate copy", "Redis has evicted", "copy --force")
	a.refuses("migrate finish", "Redis has evicted")

	must.Succeed(t, redis.Client.ConfigSet(t.Context(), "maxmemory", "64mb").Err())
	a.do("migrate copy --force")
	a.refuses("migrate finish", "Redis has evicted", "finish --force")
	a.do("migrate finish --force")
	a.finds(keys)
}

func TestFinishWantsACopyIntoTheRedisThatRunsNow(t *testing.T) {
	t.Parallel()
	redis, old := harness.StartRedis(t), startPool(t, 1)
	a := onRedis(t, redis)
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	a.refuses("migrate finish", "no copy was completed")
	a.do("migrate copy")
	redis.Kill()
	a.refuses("migrate finish", "Redis")
	redis.Start()
	harness.Eventually(t, "the gateway to reach Redis", func() error { return lacks(a.dial().Exchange("get key0\r\n"), []string{"VALUE"}) })
	a.refuses("migrate finish", "restarted or changed since the copy")
	a.do("migrate copy", "199 items")
	a.do("migrate finish")
	a.finds(old.keysOn(0))
}

func TestEachGroupOfKeysHasItsPlacement(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	keys := append(old.fill(t, asGomemcache, "page:", 5500, 10, 1), old.fill(t, asSessions, sessionPrefix, 300, 10, 1)...)
	a.do("migrate plan "+old.url, "memc.sess.key.*", "all others", "--placement gomemcache --placement memc.sess.key.=libmemcached-consistent --strip-prefix memc.sess.key.")
	a.do("migrate start "+old.url, `gomemcache, and for "memc.sess.key." libmemcached-consistent`)
	a.do("migrate start --placement memc.sess.key.=libmemcached-consistent "+old.url, "Nothing changed")
	a.Stop()
	a.Start()
	a.finds(keys)
	a.do("migrate switch --force")
	a.do("migrate copy", "6,000 items")
	a.do("migrate finish")
	a.finds(keys)
}

func TestCopyNamesAGroupThatItLeavesBehind(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	a.do("migrate start " + old.url)
	old.conns[1-old.place("stray")].Set("stray", "leftover")
	a.do("migrate switch --force")
	a.do("migrate copy", "1 key only on a server", "leftovers")
	old.fill(t, asSessions, sessionPrefix, 300, 10, 1)
	a.do("migrate copy", "Left behind", `the keys that begin with "memc.sess.key."`)
	a.do("migrate status --interval 100ms", "Left behind")
	a.refuses("migrate finish", `"memc.sess.key." have another placement`, "finish --force")
}

func TestAServerMayBeListedTwice(t *testing.T) {
	t.Parallel()
	servers, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	first, second := servers.servers[0], servers.servers[1]
	for _, c := range servers.conns {
		c.Expect("flush_all\r\n", "OK\r\n")
	}
	old := &pool{servers: []*harness.Memcached{first, first, second}, conns: []*gatewaytest.Conn{servers.conns[0], servers.conns[0], servers.conns[1]}}
	var keys []string
	for i := range 200 {
		keys = append(keys, key(i))
		old.home(key(i)).Set(key(i), "old")
	}
	a.do(fmt.Sprintf("migrate plan memcached://%s*2,%s --placement gomemcache", first.Addr, second.Addr), "100.0%")
	a.do(fmt.Sprintf("migrate start memcached://%s,%[1]s,%s", first.Addr, second.Addr), "explains 100.0%")
	a.finds(keys)
	a.do("migrate switch --observe 100ms")
	a.do("migrate copy", "0 on the wrong server")
	a.do("migrate finish")
}

func TestTwemproxysFileNamesThePool(t *testing.T) {
	t.Parallel()
	a, file := startNode(t, "a", newCluster(t, sharedEtcd)...), filepath.Join(t.TempDir(), "nutcracker.yml")
	servers := []string{harness.StartMemcached(t, "-t", "1").Addr + ":2 one", strings.TrimPrefix(harness.StartMemcachedOnSocket(t).Addr, "unix:") + ":1 two"}
	proxy, keys := gatewaytest.Dial(t, harness.StartTwemproxy(t, "ketama", servers...).Addr), []string{}
	for i := range 100 {
		keys = append(keys, rand.Text())
		proxy.Set(keys[i], "old")
	}
	pool := ":\r\n  servers:\r\n   - " + strings.Join(servers, "\r\n   - ") + "\r\n"
	must.Succeed(t, os.WriteFile(file, []byte("\ufeffshop"+pool+"blog"+pool+"  hash: murmur\r\n"), 0o600))
	a.refuses("migrate start --twemproxy "+file, `["blog" "shop"]`)
	a.refuses("migrate start --twemproxy "+file+":blog", "they fit --placement twemproxy-ketama")
	a.do("migrate start --twemproxy "+file+":shop", "twemproxy-ketama, which explains 100.0%")
	a.finds(keys)
}

// front listens, and passes each connection to serve.
func front(t *testing.T, serve func(n int, c net.Conn)) string {
	listener, err := net.Listen("tcp", harness.Addr(t))
	must.Succeed(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for n := 0; ; n++ {
			c, err := listener.Accept()
			if err != nil {
				return
			}
			go serve(n, c)
		}
	}()
	return listener.Addr().String()
}

// relay passes c on to addr, but for the requests that intercept answers.
func relay(c net.Conn, addr string, intercept func(request []byte) string) {
	defer c.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(c, server)
		_ = c.Close()
	}()
	for buf := make([]byte, 4096); err == nil; {
		var n int
		n, err = c.Read(buf)
		if answer := intercept(buf[:n]); answer != "" {
			_, _ = io.WriteString(c, answer)
		} else {
			_, _ = server.Write(buf[:n])
		}
	}
}

func TestOneAddressMustBeOneServer(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	balancer := front(t, func(n int, c net.Conn) { relay(c, old.servers[n%2].Addr, func([]byte) string { return "" }) })
	a.refuses("migrate start memcached://"+balancer, "leads to more than one server")

	nodes := fmt.Sprintf("1\n127.0.0.1|127.0.0.1|%s |127.0.0.1|%s\n", harness.Port(old.servers[0].Addr), harness.Port(old.servers[1].Addr))
	configuration := front(t, func(_ int, c net.Conn) {
		relay(c, old.servers[0].Addr, func(request []byte) string {
			return map[string]string{"config get cluster\r\n": fmt.Sprintf("CONFIG cluster 0 %d\r\n%s\r\nEND\r\n", len(nodes), nodes)}[string(request)]
		})
	})
	a.refuses("migrate start memcached://"+configuration, "name them all: "+old.url)
}

func TestStartWantsANamespaceThatIsReachedAndIsOurs(t *testing.T) {
	t.Parallel()
	redis, old := harness.StartRedis(t), startPool(t, 1)
	a := onRedis(t, redis, "--cluster", "production-"+rand.Text(), "--listen", "shop="+harness.Addr(t))
	a.refuses("migrate start --namespace blog "+old.url, "no listener or user reaches", "--listen blog=")
	a.do("migrate start --dry-run --namespace shop " + old.url)

	a.dial().Set("live", "1")
	out, _ := onRedis(t, redis).try("migrate start " + old.url)
	if contains(t, out, "production-"); strings.Contains(out, "rcctl flush") {
		t.Errorf("another cluster is advised to flush: %s", out)
	}

	// Each of these has an etcd of its own.
	alone := harness.StartRedis(t).URL()
	b, c := startNode(t, "b", "--redis", alone), startNode(t, "c", "--redis", alone, "--drain-timeout", "10ms")
	c.dial().Set("live", "1")
	b.refuses("migrate start "+old.url, "the gateway c", "would not follow the move", "the same --etcd")
	c.Stop()
	b.refuses("migrate start "+old.url, "whose gateway c served it until")
}

func TestAPoolWithoutMetaCommandsIsDetectedAndKeepsItsLifetimes(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	timed := old.fill(t, asGomemcache, "page:", 100, 10, 1)
	url := "memcached://" + harness.StartImpostor(t, harness.Manners["1.5.16"], old.servers[0].Addr).Addr +
		"," + harness.StartImpostor(t, harness.Manners["1.5.16"], old.servers[1].Addr).Addr
	a.refuses("migrate plan "+url, "1.5.16", "remaining lifetime", "give --max-ttl", "--max-ttl 1d")
	a.do("migrate start --max-ttl 1d "+url, "explains 100.0%")
	a.do("migrate switch --force")
	a.do("migrate copy", "300 items")
	a.do("migrate finish")
	c := a.dial()
	c.Send("mg " + timed[0] + " t\r\n")
	if left, _ := strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(c.Line(), "HD t"))); left < 8000 || left > 9002 {
		t.Errorf("an item of 9000 seconds has %d left", left)
	}
}
