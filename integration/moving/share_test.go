package moving

import (
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// startSharing starts a gateway on a Redis of its own, and returns that too.
func startSharing(t *testing.T, etcd *harness.Etcd) (*node, *redis.Client, []string) {
	server := harness.StartRedis(t)
	cluster := []string{"--etcd", etcd.Addr, "--cluster", rand.Text(), "--redis", server.URL(), "--drain-timeout", "10ms"}
	return startNode(t, "a", cluster...), server.Client, cluster
}

// says checks the answer of Redis to a command, where a missing key gives "".
func says(t *testing.T, r redis.UniversalClient, command, want string) {
	t.Helper()
	var words []any
	for word := range strings.FieldsSeq(command) {
		words = append(words, word)
	}
	got := ""
	if answer, err := r.Do(t.Context(), words...).Result(); err != redis.Nil { //nolint:errorlint // It is never wrapped.
		must.Succeed(t, err)
		got = fmt.Sprint(answer)
	}
	if got != want {
		t.Fatalf("%s gives %q, want %q", command, got, want)
	}
}

func fill(c *gatewaytest.Conn, prefix string, n int) {
	var sets strings.Builder
	for i := range n {
		sets.WriteString(gatewaytest.SetCommand(fmt.Sprint(prefix, i), "v"))
	}
	c.Expect(sets.String(), strings.Repeat("STORED\r\n", n))
}

func TestSharedItemsAreBareStrings(t *testing.T) {
	t.Parallel()
	servers := harness.StartCluster(t, 3)
	r := servers.NewClient(t)
	a := startNode(t, "a", "--etcd", sharedEtcd.Addr, "--cluster", rand.Text(), "--redis", servers.URL())
	c := a.dial()
	c.Expect("set s:text 1 1000 2\r\nhi\r\nset s:n 2 0 2\r\n10\r\ndecr s:n 1\r\nset own 7 0 1\r\nx\r\n", "STORED\r\nSTORED\r\n9\r\nSTORED\r\n")
	says(t, r, "SET appX:other theirs", "OK") // The prefix app*: would match it as a pattern.
	a.do("share add s: --as app*: --flags 1 --integer-flags 2", "Converted 2 items", "Redis clients may now")
	a.do("share list", "app*:", "shared")
	says(t, r, "GET app*:text", "hi")
	says(t, r, "INCR app*:n", "10")
	says(t, r, "EXISTS rc:s:text", "0")
	if ttl := r.TTL(t.Context(), "app*:text").Val(); ttl < 900*time.Second || ttl > 1000*time.Second {
		t.Errorf("the item has %v left", ttl)
	}

	large := strings.Repeat("x", 5000)
	cas := func(value string) uint64 { return store.Digest([]byte(value)) }
	const noLeases = `SERVER_ERROR backend refused the request: keys under "s:" are shared with Redis clients, and have no leases, locks, attributes or chosen CAS` + "\r\n"
	const misfit = `SERVER_ERROR backend refused the request: keys under "s:" are shared with Redis clients, and this value needs the flags 1, not 9` + "\r\n"
	transcript := [][2]string{
		{"get s:text s:none own s:n", "VALUE s:text 1 2\r\nhi\r\nVALUE own 7 1\r\nx\r\nVALUE s:n 2 2\r\n10\r\nEND\r\n"},
		{"gets s:text", fmt.Sprintf("VALUE s:text 1 2 %d\r\nhi\r\nEND\r\n", cas("hi"))},
		{"cas s:text 1 0 2 1\r\nno", "EXISTS\r\n"},
		{fmt.Sprintf("cas s:text 1 0 2 %d\r\nho", cas("hi")), "STORED\r\n"},
		{"add s:text 1 0 1\r\nx", "NOT_STORED\r\n"},
		{"replace s:none 1 0 1\r\nx", "NOT_STORED\r\n"},
		{"append s:text 0 0 1\r\n>\r\nprepend s:text 0 0 1\r\n<", "STORED\r\nSTORED\r\n"},
		{"mg s:text f s t c", fmt.Sprintf("HD f1 s4 t-1 c%d\r\n", cas("<ho>"))},
		{"gat 0 s:text", "VALUE s:text 1 4\r\n<ho>\r\nEND\r\n"},
		{"incr s:text 1", "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"},
		{"decr s:n 5\r\nincr s:n 1\r\nincr s:n 1\r\nget s:n", "5\r\n6\r\n7\r\nVALUE s:n 2 1\r\n7\r\nEND\r\n"},
		{"incr s:n 18446744073709551600\r\ndecr s:n 18446744073709551599\r\nmg s:n v f", "18446744073709551607\r\n8\r\nVA 1 f2\r\n8\r\n"},
		{"ma s:new N100 J3 v\r\nma s:new v c", fmt.Sprintf("VA 1\r\n3\r\nVA 1 c%d\r\n4\r\n", cas("4"))},
		{"touch s:new -1\r\ntouch s:new 10\r\ndelete s:new", "TOUCHED\r\nNOT_FOUND\r\nNOT_FOUND\r\n"},
		{"add s:empty 1 0 0\r\n\r\nmg s:empty s f\r\nmg s:empty v\r\nmd s:empty", "STORED\r\nHD s0 f1\r\nVA 0\r\n\r\nHD\r\n"},
		{"ms s:large 5000 F1 c\r\n" + large + "\r\nmg s:large s c", fmt.Sprintf("HD c%d\r\nHD s5000 c%[1]d\r\n", cas(large))},
		{"gat 0 s:large", "VALUE s:large 1 5000\r\n" + large + "\r\nEND\r\n"},
		{"mg s:none N10\r\nmd s:text I\r\nms s:text 1 F1 E5\r\nx", strings.Repeat(noLeases, 3)},
		{"add s:large 9 0 1\r\nx\r\nmg s:large", misfit + "HD\r\n"},
		{"set s:large 9 0 1\r\nx\r\nmg s:large", misfit + "EN\r\n"},
	}
	for _, step := range transcript {
		c.Expect(step[0]+"\r\n", step[1])
	}
	if n := c.Stats("")["refused_flags"]; n != "2" {
		t.Errorf("refused_flags is %q", n)
	}
	got := packet.Dial(t, a.Addr).Expect(0, packet.Packet{Key: "s:n"})
	if got.Value != "8" || got.Extras != packet.Numbers(uint32(2)) || got.CAS != cas("8") {
		t.Errorf("a binary get gives %v", got)
	}

	// A Redis client's writes count.
	says(t, r, "DECRBY app*:n 10", "-2")
	c.Expect(fmt.Sprintf("cas s:n 2 0 1 %d\r\n9\r\nincr s:n 1\r\n", cas("8")), "EXISTS\r\nCLIENT_ERROR cannot increment or decrement non-numeric value\r\n")
	says(t, r, "SET app*:lock held NX", "OK")
	c.Expect("add s:lock 1 0 1\r\nx\r\n", "NOT_STORED\r\n")
	keys := slices.Compact(slices.Sorted(strings.FieldsSeq(a.do("keys"))))
	if !slices.Equal(keys, []string{"own", "s:lock", "s:n", "s:text"}) {
		t.Errorf("the keys are %q", keys)
	}

	c.Expect("flush_all\r\nget own s:n\r\n", "OK\r\nEND\r\n")
	says(t, r, "EXISTS app*:text", "0")
	says(t, r, "GET appX:other", "theirs")

	says(t, r, "SET app*:theirs 12 EX 1000", "OK")
	a.do("share remove s:", "Converted 1 item")
	says(t, r, "EXISTS app*:theirs", "0")
	c.Expect("mg s:theirs v f\r\nmg s:lease N10\r\n", "VA 2 f2\r\n12\r\nHD W\r\n")
	a.do("share list", "No prefix")
	a.do("migrate status")
}

func TestShareRefusesBadInput(t *testing.T) {
	t.Parallel()
	a, r, _ := startSharing(t, sharedEtcd)
	c := a.dial()
	c.Expect("set z:packed 16 0 1\r\nx\r\nset z:plain 0 0 1\r\ny\r\n", "STORED\r\nSTORED\r\n")
	says(t, r, "SET taken:key theirs", "OK")
	a.do("share add a:b:")
	a.do("share add a:b:", "Converted 0 items")
	before := slices.Sorted(slices.Values(r.Keys(t.Context(), "*").Val()))
	for line, words := range map[string]string{
		"add":                               "PREFIX is missing",
		"add --preset rails":                "needs the PREFIX",
		"add --preset flask":                "there are counter, django",
		"add z:":                            `such as "z:packed", have the flags 16`,
		"add a:":                            `overlaps "a:b:"`,
		"add x: --as a:b:c":                 `overlaps "a:b:"`,
		"add x: --as a: --namespace other":  "which the namespace default shares",
		"add x: --namespace typo --dry-run": "no listener or user reaches the namespace typo",
		"add a:b: --flags 3":                "already has another rule",
		"add r":                             "the gateways' own keys",
		"add x: --as rc.other:":             "the gateways' own keys",
		"add taken:":                        `such as "taken:key"`,
		"add " + strings.Repeat("x", 201):   "at most 200 bytes",
		"remove z:":                         "does not share",
	} {
		a.refuses("share "+line, words)
	}
	a.do("share add z: --force --dry-run", "2 items to convert")
	for _, key := range r.Keys(t.Context(), "*").Val() {
		if !slices.Contains(before, key) && !strings.HasPrefix(key, "rc.:") {
			t.Errorf("%q has appeared", key)
		}
	}
	c.Has("z:plain", "y")
	if list := a.do("share list"); strings.Count(list, "\n") != 2 {
		t.Errorf("more than one rule:\n%s", list)
	}

	says(t, r, "ACL SETUSER default resetkeys ~rc:* ~rc.*:* ~a:b:* ~z:* ~taken:*", "OK")
	a.refuses("share add hidden:", "the Redis user needs that prefix")

	a.do("share add z: --force", "Converted 1 item")
	c.Lacks("z:packed")
	says(t, r, "KEYS z:*", "[z:plain]")
	a.do("share add taken: --force")
	c.Has("taken:key", "theirs")

	// Only the conversion finds out that an item has attributes. It stays until it is given up.
	says(t, r, "HSET rc:a:doc d body x attributes", "2")
	says(t, r, "ACL SETUSER default ~docs:*", "OK")
	a.refuses("share add a:doc --as docs:", "has extended attributes", "--force")
	c.Has("a:doc", "body")
	a.do("share remove a:doc")
	says(t, r, "HGET rc:a:doc x", "attributes")

	// An item that a Redis client deletes would return from the old pool.
	old := startPool(t, 1)
	a.refuses("migrate start "+old.url, "shares items with Redis clients")
	a.do("user add mover --generate --namespace moving")
	a.do("migrate start --namespace moving " + old.url)
	a.do("migrate switch --force --namespace moving")
	a.refuses("share add key --namespace moving", "finish the move first")
}

func TestAnInterruptedShareGoesOnOrBack(t *testing.T) {
	t.Parallel()
	a, r, _ := startSharing(t, sharedEtcd)
	c := a.dial()
	const items = 200
	fill(c, "k", items)
	interrupt := func(line, state string) {
		rcctl := a.command(line + " --rate 1")
		must.Succeed(t, rcctl.Start())
		a.await("share list", state)
		must.Succeed(t, rcctl.Process.Kill())
		_ = rcctl.Wait() // It was killed.
	}
	interrupt("share add k", "adding")
	a.refuses("share add other:", "still being converted")
	c.Expect("delete k0\r\nappend k1 0 0 1\r\n!\r\n", "DELETED\r\nSTORED\r\n")
	c.Has("k2", "v")
	a.do("share add k")
	says(t, r, "KEYS rc:*", "[]")
	says(t, r, "MGET k0 k1 k2", "[<nil> v! v]")

	interrupt("share remove k", "removing")
	c.Expect("delete k2\r\nappend k1 0 0 1\r\n!\r\n", "DELETED\r\nSTORED\r\n")
	c.Has("k3", "v")
	interrupt("share add k", "adding")
	c.Expect("delete k3\r\n", "DELETED\r\n")
	a.do("share remove k")
	says(t, r, "KEYS k*", "[]")
	c.Expect("get k0 k1 k2 k3\r\n", gatewaytest.Hit("k1", "v!!")+"END\r\n")
	if left := len(r.Keys(t.Context(), "rc:*").Val()); left != items-3 {
		t.Errorf("%d items are left", left)
	}
}

func TestLargeAndSpreadItemsAreConverted(t *testing.T) {
	t.Parallel()
	a, r, _ := startSharing(t, sharedEtcd)
	a.do("config set hash_tags false")
	harness.Eventually(t, "the change of hash_tags to end", func() error { return lacks(a.dial().Exchange("get {x}\r\n"), []string{"END"}) })
	c, large := a.dial(), strings.Repeat("x", 3<<20)
	fill(c, "k", 20)
	for _, key := range []string{"k3", "k11", "k12"} {
		c.Set(key, large)
	}
	c.Set("k{tag}", "v")
	a.do("share add k", "Converted 21 items")
	says(t, r, "STRLEN k11", fmt.Sprint(len(large)))
	a.do("share remove k", "Converted 21 items")
	c.Has("k3", large)
	c.Has("k4", "v")
}

func TestRulesOutliveEtcd(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	a, r, cluster := startSharing(t, etcd)
	a.do("share add k --as their:")
	says(t, r, "SET their:1 v", "OK")

	etcd.Kill()
	a.Kill()
	a.Start()
	a.dial().Has("k1", "v")

	must.Succeed(t, os.RemoveAll(etcd.DataDir))
	etcd.Start()
	a.await("share add k --as their:")
	b := startNode(t, "b", cluster...)
	b.await("share list", "their:")
	b.dial().Has("k1", "v")
}
