package importing

import (
	"bufio"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// TestImport shares one gateway, in which each part has its own key prefix.
func TestImport(t *testing.T) {
	store := harness.StartRedis(t)
	g := startGateway(t, "--redis", store.URL())
	for name, test := range map[string]func(*testing.T, string){
		"memcached": func(t *testing.T, server string) { testMemcached(t, server, store) },
		"leases":    testLeases, "old memcached": testOldMemcached, "stopped and resumed": testResume,
		"module": testModule, "module with raw values": testRawModule, "cluster": testCluster,
		"odd topologies": testOddTopologies,
		"logins and TLS": testSecureSources, "a socket and an early meta protocol": testSocketToEarlyMeta, "refusals": testRefusals, "usage": testUsage,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, g.Addr)
		})
	}
}

func startSource(t *testing.T, items []client.Item) *harness.Memcached {
	m := harness.StartMemcached(t)
	apply(t, m.Addr, client.Set, items)
	return m
}

func testMemcached(t *testing.T, server string, store *harness.Redis) {
	start, items := time.Now(), slices.Concat(numbered("m:", 0, 2000), awkward("m!"))
	source, n := "memcached://"+startSource(t, items).Addr, len(items)
	items[1] = client.Item{Key: items[1].Key, Value: []byte("newer")}
	apply(t, server, client.Set, items[1:2])

	runImport(t, server, source, "--dry-run").want(t, counts{Copied: n - 1, Existing: 1})
	wantAbsent(t, server, items[0].Key)
	runImport(t, server, source).want(t, counts{Copied: n - 1, Existing: 1})
	verify(t, server, items, start)
	runImport(t, server, source).want(t, counts{Existing: n})

	// Only Redis can tell the TTL of a key that meta cannot carry.
	long := items[2000+258]
	if ttl := store.Client.TTL(t.Context(), "rc:"+long.Key).Val(); (ttl - long.TTL).Abs() > time.Hour {
		t.Errorf("the longest key has the TTL %v, want %v", ttl, long.TTL)
	}
}

func testLeases(t *testing.T, server string) {
	source := startSource(t, numbered("l:", 1, 3))
	c, ctx := connect(t, source.Addr), t.Context()
	must.Succeed(t, c.Invalidate(ctx, "l:1", time.Hour))
	_, err := c.Fetch(ctx, "l:filling", client.FetchOptions{Lease: time.Hour}, func(context.Context) ([]byte, error) {
		runImport(t, server, "memcached://"+source.Addr).want(t, counts{Copied: 1, Gone: 2})
		return nil, nil
	})
	must.Succeed(t, err)
	wantAbsent(t, server, "l:1", "l:filling")
	item, err := c.Fetch(ctx, "l:1", client.FetchOptions{}, func(context.Context) ([]byte, error) { return []byte("fresh"), nil })
	if err != nil || string(item.Value) != "fresh" {
		t.Errorf("the import kept the lease of a stale item: %+v, %v", item, err)
	}
}

// relay stands in front of a memcached, and answers the text lines that
// intercept has an answer for. The other requests go through.
func relay(t *testing.T, addr string, intercept func(line string) string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	serve := func(front net.Conn) {
		defer front.Close()
		back, err := net.Dial("tcp", addr)
		if err != nil {
			return
		}
		defer back.Close()
		go func() { _, _ = io.Copy(front, back) }()
		r := bufio.NewReader(front)
		if first, _ := r.Peek(1); string(first) == "\x80" {
			_, _ = io.Copy(back, r)
		}
		for line, err := r.ReadString('\n'); err == nil; line, err = r.ReadString('\n') {
			if answer := intercept(strings.TrimSpace(line)); answer != "" {
				_, _ = io.WriteString(front, answer+"\r\n")
			} else {
				_, _ = io.WriteString(back, line)
			}
		}
	}
	go func() {
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			go serve(front)
		}
	}()
	return "memcached://" + listener.Addr().String()
}

// testOldMemcached has no meta protocol, no walk of the hash table, and a
// crawler that is busy at first. Its dump repeats one key and names a lost one.
func testOldMemcached(t *testing.T, server string) {
	start, items, asked := time.Now(), numbered("o:", 0, 1), 0
	items = append(items, client.Item{Key: "o: spaced", Value: []byte("v"), Flags: 3, TTL: 40 * day})
	expires := "exp=" + strconv.FormatInt(start.Add(40*day).Unix(), 10)
	source := relay(t, harness.StartImpostor(t, harness.Manners["1.4"], startSource(t, items).Addr).Addr, func(line string) string {
		if line == "lru_crawler metadump all" {
			if asked++; asked == 1 {
				return "BUSY currently processing crawler request"
			}
			return "key=o%3A0 exp=-1 la=1\nkey=o%3A%20spaced " + expires + " la=1\nkey=lost exp=-1 la=1\nkey=o%3A0 exp=-1 la=1\nEND"
		}
		return map[string]string{"lru_crawler metadump hash": "BADCLASS invalid class id"}[line]
	})
	o := runImport(t, server, source)
	o.want(t, counts{Copied: 2, Existing: 1, Gone: 1})
	o.wantRefusal(t, 0, "may miss items")
	verify(t, server, items, start)
}

// testSocketToEarlyMeta imports into a server that takes the value of an ms for a command.
func testSocketToEarlyMeta(t *testing.T, _ string) {
	start, source, old := time.Now(), harness.StartMemcachedOnSocket(t), harness.StartMemcached(t)
	items := append(numbered("e:", 0, 20), client.Item{Key: "e:plain", Value: []byte("delete session")}, client.Item{Key: "e: spaced", Value: []byte("delete session")})
	session := []client.Item{{Key: "session", Value: []byte("kept")}}
	apply(t, source.Addr, client.Set, items)
	apply(t, old.Addr, client.Set, session)
	to := "memcached://" + harness.StartImpostor(t, harness.Manners["1.6.6"], old.Addr).Addr
	runImport(t, old.Addr, source.Addr, "--to", to).want(t, counts{Copied: len(items)})
	runImport(t, old.Addr, "memcached://"+source.Addr, "--to", to).want(t, counts{Existing: len(items)})
	verify(t, old.Addr, append(items, session...), start)
}

func testResume(t *testing.T, server string) {
	start, items := time.Now(), numbered("s:", 0, 3000)
	source := "memcached://" + startSource(t, items).Addr
	process, wait := startImport(t, server, source, "--rate", "10")
	var keys []string
	for _, item := range items {
		keys = append(keys, item.Key)
	}
	c := connect(t, server)
	harness.Eventually(t, "the first copies", func() error {
		if found, err := c.GetMulti(t.Context(), keys...); len(found) < 8 {
			return cmp.Or(err, client.ErrNotFound)
		}
		return nil
	})
	// The slow import does not hold the source's crawler.
	if o := runImport(t, server, source, "--dry-run"); !o.Complete {
		t.Errorf("a second import gave %s", o.output)
	}
	must.Succeed(t, process.Signal(os.Interrupt))
	first := wait()
	first.wantRefusal(t, 1, "interrupted")
	if first.Complete || first.Copied == 0 || float64(first.Copied) > 10*first.Seconds+1 {
		t.Errorf("at 10 items a second: %s", first.output)
	}
	second := runImport(t, server, source)
	second.want(t, counts{Copied: len(items) - max(second.Existing, first.Copied), Existing: second.Existing})
	verify(t, server, items, start)
}

const inHex = "--encoding=hex"

// storeAsModule writes items as the RedCouch module does.
func storeAsModule(t *testing.T, r redis.Cmdable, items []client.Item, encode func([]byte) string) {
	ctx, p := t.Context(), r.Pipeline()
	for i, item := range items {
		p.HSet(ctx, "rc:"+item.Key, "v", encode(item.Value), "f", item.Flags, "c", i+1)
		if item.TTL > 0 {
			p.Expire(ctx, "rc:"+item.Key, item.TTL)
		}
	}
	p.Set(ctx, "redcouch:sys:cas_counter", len(items), 0)
	_, err := p.Exec(ctx)
	must.Succeed(t, err)
}

func testModule(t *testing.T, server string) {
	start, ctx, r := time.Now(), t.Context(), harness.StartRedis(t)
	items := slices.Concat(numbered("r:", 0, 2000), awkward("r!"))
	for i := range 4 { // more than one batch holds
		items[i].Value = slices.Repeat([]byte{byte(i)}, 600_000)
	}
	storeAsModule(t, r.Client, items, hex.EncodeToString)
	must.Succeed(t, errors.Join(
		r.Client.HSet(ctx, "rc:r-by-gateway", "d", "raw").Err(),
		r.Client.HSet(ctx, "rc:r-stale", "d", "old", "m", "1:X::").Err(),
		r.Client.HSet(ctx, "rc:r-future", "d", "new", "m", "2:").Err(),
		r.Client.HSet(ctx, "rc.tenant:r-other", "v", "00").Err(),
		r.Client.HSet(ctx, "rc:r-broken\x1b", "v", "xyz").Err(),
		r.Client.HSet(ctx, "rc:r-flags", "v", "00", "f", 1<<32).Err(),
		r.Client.HSet(ctx, "rc:"+strings.Repeat("r", 251), "v", "00").Err(),
		r.Client.Set(ctx, "rc:r-string", "00", 0).Err(),
		r.Client.RPush(ctx, "rc:r-list", "00").Err(),
	))
	items = append(items, client.Item{Key: "r-by-gateway", Value: []byte("raw")})

	o := runImport(t, server, r.URL(), inHex)
	o.want(t, counts{Copied: len(items), Gone: 1, Failed: 6})
	for _, cause := range []string{`r-broken\\x1b`, "not hex", "flags", "251 bytes", "WRONGTYPE", "no compact item", "newer format"} {
		o.wantRefusal(t, 1, cause)
	}
	verify(t, server, items, start)
	wantAbsent(t, server, "r-other", "r-stale", "r-flags", "r-string")
}

func testRawModule(t *testing.T, server string) {
	start, r := time.Now(), harness.StartRedis(t)
	// Each value is also hex.
	items := append(numbered("w:", 1, 300), client.Item{Key: "w:counter", Value: []byte("10")})
	for i := range items[:299] {
		items[i].Value = fmt.Appendf(nil, "%x", md5.Sum(items[i].Value))
	}
	storeAsModule(t, r.Client, items, func(value []byte) string { return string(value) })
	runImport(t, server, r.URL()).wantRefusal(t, 1, "--encoding raw")
	wantAbsent(t, server, "w:counter")
	runImport(t, server, r.URL(), "--encoding", "raw").want(t, counts{Copied: len(items)})
	verify(t, server, items, start)
}

func testCluster(t *testing.T, server string) {
	start, cluster, items := time.Now(), harness.StartCluster(t, 2), numbered("c:", 0, 300)
	storeAsModule(t, cluster.NewClient(t), items, hex.EncodeToString)
	// A user who cannot find the other masters must not get away with one.
	must.Succeed(t, cluster.Masters[0].Client.Do(t.Context(), "acl", "setuser", "app", "on", ">hunter2", "~*", "+@all", "-cluster").Err())
	runImport(t, server, "redis://app:hunter2@"+cluster.Masters[0].Addr).wantRefusal(t, 1, "CLUSTER SLOTS")
	runImport(t, server, cluster.Masters[0].URL(), inHex).want(t, counts{Copied: len(items)})
	verify(t, server, items, start)
}

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	must.Succeed(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func testSecureSources(t *testing.T, server string) {
	ca, password := harness.NewCA(t), "--source-password-file="+writeFile(t, "hunter2\n")
	cert := ca.Issue(t, "source")
	m := harness.StartMemcached(t, "-Y", writeFile(t, "app:hunter2\n"), "-Z", "-o", "ssl_chain_cert="+cert.CertFile+",ssl_key="+cert.KeyFile)
	c, err := client.New(client.Config{Addrs: []string{m.Addr}, TLS: &tls.Config{RootCAs: ca.Pool}, User: "app", Password: "hunter2", Timeout: harness.Patience})
	must.Succeed(t, err)
	defer c.Close()
	must.Succeed(t, c.Set(t.Context(), client.Item{Key: "t:1"}))
	trust := "--source-tls-ca=" + ca.CertFile
	runImport(t, server, "memcacheds://app@"+m.Addr, password).wantRefusal(t, 1, "certificate")
	runImport(t, server, "memcached://"+m.Addr, trust).wantRefusal(t, 1, "wants a login")
	runImport(t, server, "memcached://app:hunter3@"+m.Addr, trust).wantRefusal(t, 1, "login failed")
	runImport(t, server, "memcached://app@"+m.Addr, trust, password).want(t, counts{Copied: 1})

	r := harness.StartRedis(t)
	storeAsModule(t, r.Client, numbered("t:", 2, 3), hex.EncodeToString)
	must.Succeed(t, errors.Join(
		r.Client.Do(t.Context(), "acl", "setuser", "app", "on", ">hunter2", "~rc:*", "+scan", "+hstrlen", "+hmget", "+pttl", "+cluster|slots").Err(),
		r.Client.Do(t.Context(), "acl", "setuser", "blind", "on", ">hunter2", "~*", "+scan", "+cluster|slots").Err(),
		r.Client.ConfigSet(t.Context(), "requirepass", "other").Err(),
	))
	runImport(t, server, r.URL()).wantRefusal(t, 1, "wants a login")
	runImport(t, server, "redis://app:hunter3@"+r.Addr).wantRefusal(t, 1, "refused the login")
	runImport(t, server, "redis://blind@"+r.Addr, password).wantRefusal(t, 1, "forbids")
	runImport(t, server, "valkey://app@"+r.Addr, password, inHex).want(t, counts{Copied: 1})
}

func testRefusals(t *testing.T, server string) {
	empty := harness.StartMemcached(t).Addr
	runImport(t, server, "memcached://"+empty).want(t, counts{})
	dumping := func(answer string) string {
		return relay(t, empty, func(line string) string { return map[string]string{"lru_crawler metadump hash": answer}[line] })
	}
	unlisting := relay(t, empty, func(line string) string {
		if strings.HasPrefix(line, "lru_crawler") {
			return "ERROR"
		}
		return ""
	})
	for words, source := range map[string]string{
		"-X on memcached":    "memcached://" + harness.StartMemcached(t, "-X").Addr,
		"lru_crawler enable": "memcached://" + harness.StartMemcached(t, "-o", "no_lru_crawler,no_lru_maintainer").Addr,
		"not a proxy":        unlisting,
		"connection refused": "redis://" + harness.Addr(t),
		"broke off":          dumping("key=a exp=-1 la=1\nSERVER_ERROR out of memory"),
	} {
		runImport(t, server, source).wantRefusal(t, 1, words)
	}
	runImport(t, server, "memcached://"+harness.StartMemcached(t, "-B", "binary").Addr).wantRefusal(t, 1, "-B binary")
	runImport(t, server, dumping("BUSY currently processing crawler request"), "--request-timeout", "3s").wantRefusal(t, 1, "busy with another crawl")
	runImport(t, harness.Addr(t), "memcached://"+empty).wantRefusal(t, 1, "cannot use the destination")
}

func testUsage(t *testing.T, server string) {
	addr := harness.Addr(t)
	for words, args := range map[string][]string{
		"memcached://HOST:PORT": {"http://app:hunter2@" + addr},
		"redis://HOST:PORT":     {"redis://app:hunter2%zz@" + addr},
		"Redis database":        {"memcached://" + addr + "/1"},
		"--rate":                {"memcached://" + addr, "--rate", "-1"},
		"hex or raw":            {"redis://" + addr, "--encoding", "base64"},
		"takes both":            {"memcached://app@" + addr},
	} {
		runImport(t, server, args[0], args[1:]...).wantRefusal(t, 2, words)
	}
}

func TestWayBackToMemcached(t *testing.T) {
	t.Parallel()
	start, cluster, old := time.Now(), harness.StartCluster(t, 2), harness.StartMemcached(t)
	g := startGateway(t, "--redis", cluster.URL())
	items := slices.Concat(numbered("b:", 0, 500), awkward("b!"))
	apply(t, g.Addr, client.Set, items)
	must.Succeed(t, connect(t, g.Addr).Append(t.Context(), items[1].Key, []byte("more")))
	items[1].Value = append(items[1].Value, "more"...)
	must.Succeed(t, connect(t, g.Addr).Invalidate(t.Context(), items[0].Key, time.Hour))

	runImport(t, old.Addr, cluster.Masters[0].URL()).want(t, counts{Copied: len(items) - 1, Gone: 1})
	verify(t, old.Addr, items[1:], start)
	wantAbsent(t, old.Addr, items[0].Key)
	runImport(t, old.Addr, cluster.Masters[0].URL()).want(t, counts{Existing: len(items) - 1, Gone: 1})
}

func TestDestinationRefuses(t *testing.T) {
	t.Parallel()
	start, g := time.Now(), startGateway(t)
	g.Rcctl(t, "", "config", "set", "max_value_size", "1KiB")
	big := client.Item{Key: "big", Value: make([]byte, 2000)}
	harness.Eventually(t, "the limit", func() error {
		if connect(t, g.Addr).Set(t.Context(), big) == nil {
			return errors.New("it does not apply yet")
		}
		return nil
	})
	items := append(numbered("d:", 0, 10), client.Item{Key: "big", Value: []byte("small")})
	apply(t, g.Addr, client.Set, items[10:])
	source := startSource(t, append(numbered("d:", 0, 10), big, client.Item{Key: "big and new", Value: big.Value}))
	o := runImport(t, g.Addr, "memcached://"+source.Addr)
	o.want(t, counts{Copied: 10, Existing: 1, Failed: 1})
	o.wantRefusal(t, 1, "too large")
	verify(t, g.Addr, items, start)

	apply(t, source.Addr, client.Set, numbered("d:", 10, 3000))
	g.Rcctl(t, "hunter2\n", "user", "add", "reader", "--password-stdin", "--read-only")
	harness.Eventually(t, "the import to give up", func() error {
		o := runImport(t, g.Addr, "memcached://"+source.Addr, "--server-user", "reader", "--server-password-file", writeFile(t, "hunter2"))
		if o.Complete || !strings.Contains(o.output, "1000 items in a row") {
			return errors.New(o.output)
		}
		return nil
	})
}
