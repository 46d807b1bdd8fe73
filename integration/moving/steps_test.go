package moving

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestAWholeMove(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 3), newCluster(t, sharedEtcd)
	a, b := startNode(t, "a", cluster...), startNode(t, "b", cluster...)
	onA, onB, binary := a.dial(), b.dial(), packet.Dial(t, b.Addr)
	// Each call reads a key of its own in each protocol.
	next := 100
	allProtocols := func() {
		t.Helper()
		onA.Has(key(next), "old")
		onB.Expect("mg "+key(next+1)+" v\r\n", "VA 3\r\nold\r\n")
		if got := binary.Expect(0, packet.Packet{Opcode: packet.Get, Key: key(next + 2)}); got.Value != "old" {
			t.Fatalf("the binary protocol reads %v", got)
		}
		next += 3
	}
	old.conns[0].Set(old.keysOn(1)[0], "leftover")
	old.home("timed").Expect("set timed 77 0 1\r\n5\r\nmg timed T9000\r\n", "STORED\r\nHD\r\n")

	a.do("migrate status", "No namespace is migrating")
	a.do("migrate start --dry-run "+old.url, "gomemcache", "without --dry-run")
	misses(onA, "key0")
	a.do("migrate start "+old.url, "default is passing", "The placement is gomemcache", "Next: Point each application")
	b.do("migrate start "+old.url, "Nothing changed")
	allProtocols()
	onB.Set("passed", "new")
	old.home("passed").Has("passed", "new")
	b.do("migrate status --interval 100ms", "passing", old.url, "gomemcache", "rcctl migrate switch")
	b.refuses("migrate copy", "still passing")
	b.refuses("migrate finish", "still passing")

	stop := chatter(t, old.servers[0].Addr)
	a.refuses("migrate switch --observe 2s", "did not come through the gateways")
	stop()
	a.do("migrate switch --observe 100ms", "default is warming", "Requests were held", "rcctl migrate copy")
	b.do("migrate switch", "Nothing changed")
	allProtocols()
	onA.Set("written", "new")
	onA.Expect("delete key199\r\n", "DELETED\r\n")
	misses(old.home("key199"), "key199")
	b.awaitMetrics("redcouch_migrations 1", `redcouch_migration_stage{namespace="default",stage="warming"} 1`,
		`redcouch_migration_pulled_total{namespace="default"} 2`, `redcouch_migration_reads_total{found="old",namespace="default"} 4`)
	b.do("migrate status --watch --count 1 --interval 100ms", "FROM OLD", "warming")

	b.do("migrate copy", "198 items", "3 already in Redis", "1 on the wrong server", "rcctl migrate finish")
	a.do("migrate copy --rate 100000 -o json", `"copied":0`, `"present":201`)
	a.do("migrate finish", "has ended", "The old pool can be shut down")
	b.do("migrate finish", "Nothing changed")
	b.refuses("migrate abort", "is finished", "rcctl migrate back")
	for _, server := range old.servers {
		server.Kill()
	}
	allProtocols()
	for i := range 199 {
		onB.Has(key(i), "old")
	}
	misses(onB, "key199")
	onB.Has("written", "new")
	onB.Send("mg timed f t\r\n")
	if line := onB.Line(); !strings.HasPrefix(line, "HD f77 t89") && !strings.HasPrefix(line, "HD f77 t88") && !strings.HasPrefix(line, "HD f77 t900") {
		t.Errorf("the flags and the time are %q", line)
	}
	b.awaitMetrics("redcouch_migrations 0")
	for _, step := range []string{"start", "switch", "copy", "finish"} {
		contains(t, a.Log(), `action="migrate `+step+`"`)
	}
}

func TestAbortAtEachStage(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	c := a.dial()
	a.refuses("migrate abort", "not migrating")
	a.do("migrate start " + old.url)
	a.do("migrate switch --force")
	c.Has("key0", "old")
	c.Set("key1", "new")

	a.do("migrate abort --discard", "default is passing", "lost up to 1 items")
	c.Has("key0", "old")
	misses(c, "key1")
	c.Set("key0", "newer")
	a.do("migrate switch --force")
	c.Has("key0", "newer") // not the copy from the first switch
	misses(c, "key1")
	a.do("migrate abort")

	stop := chatter(t, a.Addr)
	a.refuses("migrate abort --observe 2s", "point them at the old pool first")
	stop()
	a.do("migrate abort --observe 100ms", "has ended", "Keep the applications on the old pool")
	a.do("migrate abort", "Nothing changed")
	misses(c, "key0")
	old.home("key0").Has("key0", "newer")
	a.do("migrate start "+old.url, "default is passing")
	contains(t, a.Log(), `action="migrate abort"`)
}

func TestFlushAndListingCoverBothSides(t *testing.T) {
	t.Parallel()
	old, a := startPool(t, 2), startNode(t, "a", newCluster(t, sharedEtcd)...)
	c := a.dial()
	a.do("migrate start " + old.url)
	a.do("keys --prefix key19", "key19\n", "key199\n")
	a.do("migrate switch --force")
	c.Has("key190", "old")
	c.Set("key19x", "new")
	a.do("keys --prefix key19", "key190\n", "key199\n", "key19x\n")

	c.Expect("flush_all\r\n", "OK\r\n")
	for _, key := range []string{"key190", "key199", "key19x"} {
		misses(c, key)
		misses(old.home(key), key)
	}

	a.do("migrate abort")
	c.Set("key0", "new")
	c.Expect("flush_all 1\r\n", "OK\r\n")
	harness.Eventually(t, "the delayed flush", func() error {
		home := old.home("key0")
		home.Send("mg key0\r\n")
		return lacks(home.Line(), []string{"EN"})
	})
}

func TestNamespacesMoveEachByItself(t *testing.T) {
	t.Parallel()
	shop, blog, a := startPool(t, 2), startPool(t, 1), startNode(t, "a", newCluster(t, sharedEtcd)...)
	login := func(name string) *gatewaytest.Conn {
		a.Rcctl(t, "password-of-"+name, "user", "add", name, "--namespace", name, "--allow-flush", "--password-stdin")
		a.do("config set auth_required true")
		c := a.dial()
		c.Set("login", name+" password-of-"+name)
		return c
	}
	inShop, inBlog, elsewhere := login("shop"), login("blog"), login("other")
	elsewhere.Set("key0", "other")
	blog.conns[0].Set("key0", "blog")

	a.do("migrate start --namespace shop "+shop.url, "rcctl migrate switch --namespace shop")
	a.refuses("migrate start --namespace blog "+shop.url, "shop is already moving from it")
	a.refuses("migrate start --namespace blog "+strings.ReplaceAll(shop.url, "127.0.0.1", "localhost"), "shop is already moving from it")
	a.do("migrate start --namespace blog " + blog.url)
	a.do("migrate switch --force --namespace blog")
	a.do("migrate status --interval 100ms", "shop", "passing", "blog", "warming")
	inShop.Has("key0", "old")
	inBlog.Has("key0", "blog")

	inShop.Expect("flush_all\r\n", "OK\r\n")
	misses(shop.home("key0"), "key0")
	a.refuses("migrate finish --namespace blog", "no copy was completed", "finish --force --namespace blog")
	a.do("migrate finish --force --namespace blog", "are now misses")
	inBlog.Has("key0", "blog")
	misses(inBlog, "key1")
	elsewhere.Has("key0", "other")
	inShop.Set("key0", "new")
	shop.home("key0").Has("key0", "new")
}

func TestAPoolWithTLSAndALogin(t *testing.T) {
	t.Parallel()
	ca, dir, cluster := harness.NewCA(t), t.TempDir(), newCluster(t, sharedEtcd)
	cert, users, password := ca.Issue(t, "old"), filepath.Join(dir, "users"), filepath.Join(dir, "password")
	must.Succeed(t, os.WriteFile(users, []byte("app:hunter2\n"), 0o600))
	must.Succeed(t, os.WriteFile(password, []byte("mistaken\n"), 0o600))
	old := harness.StartMemcached(t, "-t", "1", "-Y", users, "-Z", "-o", "ssl_chain_cert="+cert.CertFile+",ssl_key="+cert.KeyFile)
	socket, err := tls.Dial("tcp", old.Addr, &tls.Config{RootCAs: ca.Pool})
	direct := gatewaytest.Wrap(t, socket, err)
	direct.Set("login", "app hunter2")
	direct.Set("key", "old")

	a, bare := startNode(t, "a", append(cluster, "--migrate-password-file", password, "--migrate-tls-ca", ca.CertFile)...), startNode(t, "bare", cluster...)
	start := fmt.Sprint("migrate start memcacheds://app@", old.Addr)
	a.refuses(start, "login")
	must.Succeed(t, os.WriteFile(password, []byte("hunter2\n"), 0o600))
	a.refuses(start, "the node bare cannot use the pool", "--migrate-password-file")
	bare.refuses("migrate start memcacheds://"+old.Addr, "certificate")
	bare.Stop()

	a.await(start)
	a.do("migrate switch --observe 100ms")
	a.do("migrate copy", "1 item")
	a.do("migrate finish")
	a.dial().Has("key", "old")
	if strings.Contains(a.Log(), "hunter2") {
		t.Error("the log has the password")
	}
}

func TestStartRefusesWhatIsNotSafe(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 3), newCluster(t, sharedEtcd)
	a := startNode(t, "a", cluster...)
	unlisted := harness.StartMemcached(t, "-t", "1", "-X")
	reordered := "memcached://" + old.servers[1].Addr + "," + old.servers[0].Addr + "," + old.servers[2].Addr
	for arguments, cause := range map[string]string{
		old.servers[0].Addr:                           "a pool is written",
		"memcached://app:secret@" + unlisted.Addr:     "no password",
		"memcached://" + a.Addr:                       "it is the gateway a",
		old.url + "," + harness.Addr(t):               "connection refused",
		old.url + "," + unlisted.Addr:                 "forbids listing",
		reordered:                                     "if the servers are listed as " + strings.TrimPrefix(old.url, "memcached://"),
		old.url + " --placement dalli":                "they fit --placement gomemcache",
		old.url + " --placement guess":                "unknown placement",
		old.url + " --namespace a/b":                  "not a valid namespace",
		old.url + " --max-ttl 9999d":                  "longest TTL",
		"memcached://" + twemproxy(t, old.servers[0]): "--max-ttl",
	} {
		a.refuses("migrate start "+arguments, cause)
	}
	a.refuses("migrate start memcached://"+harness.NewRelay(t).Forward(a.Addr), "it is a RedCouch gateway")

	a.do("collection add inventory")
	a.refuses("migrate start "+old.url, "the namespace default has Couchbase scopes")
	a.do("collection drop inventory --namespace default")

	a.dial().Set("early", "1")
	a.refuses("migrate start "+old.url, "already holds items", "rcctl flush --namespace default")
	a.dial().Expect("flush_all\r\n", "OK\r\n")

	a.do("migrate status", "No namespace is migrating")
	a.do("migrate start "+old.url, "default is passing")
	a.refuses("migrate start "+reordered, "already passing")

	startNode(t, "alone").refuses("migrate start "+old.url, "start it with --redis")
}

func twemproxy(t *testing.T, behind *harness.Memcached) string {
	return harness.StartTwemproxy(t, "ketama", behind.Addr+":1").Addr
}

func TestAMoveFromAProxy(t *testing.T) {
	t.Parallel()
	old, cluster := startPool(t, 1), newCluster(t, sharedEtcd)
	a := startNode(t, "a", cluster...)
	a.do("migrate start --max-ttl 1h memcached://" + twemproxy(t, old.servers[0]))
	for _, flush := range []string{"flush_all\r\n", "flush_all 1\r\n"} {
		contains(t, a.dial().Exchange(flush), "SERVER_ERROR")
	}
	a.refuses("migrate switch --observe 100ms", "cannot tell whether the old pool has other clients", "--force")
	a.do("migrate switch --force")
	c := a.dial()
	c.Send("mg key0 t\r\n")
	contains(t, c.Line(), "HD t3")
	a.refuses("migrate copy", "cannot list the pool's keys")

	// The proxy passes no flush on, so no gateway reads it after one.
	c.Expect("flush_all\r\n", "OK\r\n")
	other := startNode(t, "b", cluster...).dial()
	misses(other, "key0")
	misses(other, "key1")
	other.Set("key2", "new")
	a.refuses("migrate abort", "given up", "--force takes back a proxy")
	old.conns[0].Expect("flush_all\r\n", "OK\r\n")
	a.do("migrate abort --force", "default is passing")
	c.Has("key2", "new")
	misses(c, "key1")
}
