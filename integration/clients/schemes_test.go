//go:build clients

package clients

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// wantPlaced demands that the pool has each of n keys where rules put it, and that
// detection explains them all. Then it empties the pool.
func wantPlaced(t *testing.T, list []placement.Server, rules placement.Rules, n int) {
	t.Helper()
	pool, err := migrate.ParsePool(migrate.Pool{Servers: list}.String())
	if err != nil {
		t.Fatal(err)
	}
	pool = pool.Resolved(t.Context())
	place, err := placement.New(rules, pool.List())
	if err != nil {
		t.Fatal(err)
	}
	placed := 0
	sample, unlisted, err := pool.Sample(t.Context(), func(addr string) memcache.Endpoint { return memcache.Endpoint{Addr: addr} },
		memcache.DumpOptions{Timeout: harness.Patience}, func(server int, k memcache.Listed) {
			if place.Place([]byte(k.Key)) == server {
				placed++
			}
		})
	if err != nil || placed != n {
		t.Errorf("%s has %d of %d keys where the client put them: %v", rules.Scheme, placed, n, err)
	}
	if match, err := pool.Detect(sample, unlisted, placement.Rules{}); err != nil || match.Score != 1 {
		t.Errorf("%s was taken for %+v: %v", rules.Scheme, match, err)
	}
	for _, server := range pool.Servers {
		c, err := memcache.Endpoint{Addr: server.Addr}.Connect(t.Context(), memcache.Options{Timeout: harness.Patience})
		if err != nil {
			t.Fatal(err)
		}
		// A flush would also take what is written within the second.
		_, err = memcache.Endpoint{Addr: server.Addr}.EachKey(t.Context(), memcache.DumpOptions{Timeout: harness.Patience}, func(k memcache.Listed) error {
			_, err := c.Ask("delete " + k.Key)
			return err
		})
		if c.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestEachOptionOfPHPPlacesAsItsScheme(t *testing.T) {
	t.Parallel()
	// The numbers are libmemcached's. Debian builds it without hsieh, which twemproxy has too.
	hashes := map[string]int{"one_at_a_time": 0, "md5": 1, "crc32": 2, "fnv1_64": 3, "fnv1a_64": 4, "fnv1_32": 5, "fnv1a_32": 6, "murmur": 8, "jenkins": 9, "murmur3": 10}
	options := []placer{
		{command: "write.php memcache consistent crc32", scheme: "php-memcache", weights: true, host: "localhost"},
		{command: "write.php memcache consistent fnv", scheme: "php-memcache-fnv", weights: true},
		{command: "write.php memcache standard crc32", scheme: "php-memcache-standard", weights: true},
		{command: "write.php memcache standard fnv", scheme: "php-memcache-standard-fnv", weights: true},
	}
	for hash, number := range hashes {
		for way, family := range map[string]string{"default": "libmemcached-", "consistent": "libmemcached-consistent-", "ketama": "libmemcached-ketama-"} {
			usual := map[bool]string{false: "-one_at_a_time", true: "-md5"}[way == "ketama"]
			scheme := placement.Scheme(strings.TrimSuffix(family+hash, usual))
			options = append(options, placer{command: fmt.Sprint("write.php ", way, " ", number), scheme: scheme, weights: way == "ketama"})
		}
	}
	pool := startOldPool(t).addrs()
	for _, p := range options {
		p.run(t, p.servers(pool), true)
		wantPlaced(t, p.servers(pool), placement.Rules{Scheme: p.scheme}, len(p.keys()))
	}
}

func TestAServerThatIsListedTwice(t *testing.T) {
	t.Parallel()
	pool := startOldPool(t).addrs()
	for _, p := range placers {
		if strings.HasPrefix(p.command, "twemproxy") {
			continue // TestEachConfigurationOfTwemproxy lists one twice.
		}
		list := p.servers(pool)
		list = slices.Insert(list, 2, list[0])
		p.run(t, list, true)
		rules := placement.Rules{Scheme: p.scheme}
		if p.strip {
			rules.Strip = p.prefix
		}
		wantPlaced(t, list, rules, len(p.keys()))
	}
}

func TestEachConfigurationOfTwemproxy(t *testing.T) {
	t.Parallel()
	pool, socket := startOldPool(t).addrs(), harness.StartMemcachedOnSocket(t)
	servers := fmt.Sprintf("  servers:\n  - %s:2 shard10\n  - %s:1\n  - %s:3 cache:11211\n  - %[1]s:1 again\n  - %[4]s:2\n",
		pool[0], pool[1], pool[2], strings.TrimPrefix(socket.Addr, "unix:"))
	config, listeners := "", map[string]string{}
	for i, hash := range strings.Fields("one_at_a_time md5 crc16 crc32 crc32a fnv1_64 fnv1a_64 fnv1_32 fnv1a_32 hsieh murmur jenkins") {
		for j, distribution := range []string{"ketama", "modula"} {
			name := hash + "_" + distribution
			listeners[name] = harness.Addr(t)
			config += fmt.Sprintf("%s:\n  listen: %s\n  hash: %s\n  distribution: %s\n%s%s", name, listeners[name], hash, distribution,
				[]string{"", "  hash_tag: \"{}\"\n", "  hash_tag: \"$$\"\n"}[(i+j)%3], servers)
		}
	}
	file := filepath.Join(t.TempDir(), "nutcracker.yml")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	harness.NewProcess(t, "nutcracker", harness.Listening(listeners["jenkins_modula"]), "-c", file, "-a", "127.0.0.1", "-s", harness.Port(harness.Addr(t))).Start()

	var sets strings.Builder
	keys := placer{}.keys()
	for i, key := range keys {
		fmt.Fprintf(&sets, "set "+[]string{"%s", "a{%s}b", "$%s$", "{}%s}", "%s{", "$$%s$", "%s-ü"}[i%7]+" 0 0 1\r\n1\r\n", key)
	}
	for name, listener := range listeners {
		list, scheme, err := placement.ReadTwemproxy(config, name)
		if err != nil {
			t.Fatal(err)
		}
		c := gatewaytest.Dial(t, listener)
		c.Expect(sets.String(), strings.Repeat("STORED\r\n", len(keys)))
		wantPlaced(t, list, placement.Rules{Scheme: scheme}, len(keys))
	}
}

func TestPHPsCacheAndSessionsInOnePool(t *testing.T) {
	t.Parallel()
	pool, g := startOldPool(t), harness.StartGateway(t, "--redis", harness.StartRedis(t).URL())
	g.Rcctl(t, "", "config", "set", "backend_timeout", "30s")
	cache, sessions := placer{command: "write.php default"}, placer{command: "write.php sessions"}
	servers := cache.servers(pool.addrs())
	cache.run(t, servers, true)
	sessions.run(t, servers, true)
	for _, step := range [][]string{{"start", migrate.Pool{Servers: servers}.String()}, {"switch", "--force"}, {"copy"}, {"finish"}} {
		g.Rcctl(t, "", append([]string{"migrate"}, step...)...)
	}
	pool.shutDown()
	for _, p := range []placer{cache, sessions} {
		p.run(t, []placement.Server{{Addr: g.Addr, Weight: 1}}, false)
	}
}

func TestPHPsReplicasAreNoticed(t *testing.T) {
	t.Parallel()
	sessions := placer{command: "write.php sessions 1"}
	pool := migrate.Pool{Servers: sessions.servers(startOldPool(t).addrs()[:2])}
	sessions.run(t, pool.Servers, true)
	sample, unlisted, err := pool.Sample(t.Context(), func(addr string) memcache.Endpoint { return memcache.Endpoint{Addr: addr} },
		memcache.DumpOptions{Timeout: harness.Patience}, nil)
	if err == nil {
		_, err = pool.Detect(sample, unlisted, placement.Rules{})
	}
	if !strings.Contains(fmt.Sprint(err), `"memc.sess.key." are on several servers`) {
		t.Errorf("got %v", err)
	}
}
