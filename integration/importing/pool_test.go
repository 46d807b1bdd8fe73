package importing

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// pool is three real memcached.
type pool []*harness.Memcached

func startPool(t *testing.T) (p pool) {
	for range 3 {
		p = append(p, harness.StartMemcached(t, "-t", "1"))
	}
	return p
}

func (p pool) url() string { return "memcached://" + p[0].Addr + "," + p[1].Addr + "," + p[2].Addr }

// share splits items as a client with this scheme would.
func (p pool) share(t *testing.T, scheme placement.Scheme, strip string, items []client.Item) (shares [3][]client.Item) {
	place, err := placement.New(placement.Rules{Scheme: scheme, Strip: strip}, []placement.Server{{Addr: p[0].Addr}, {Addr: p[1].Addr}, {Addr: p[2].Addr}})
	must.Succeed(t, err)
	for _, item := range items {
		i := place.Place([]byte(item.Key))
		shares[i] = append(shares[i], item)
	}
	return shares
}

func (p pool) fill(t *testing.T, scheme placement.Scheme, items []client.Item) [3][]client.Item {
	shares := p.share(t, scheme, "", items)
	for i, share := range shares {
		apply(t, p[i].Addr, client.Set, share)
	}
	return shares
}

func TestPoolWithLeftoverCopies(t *testing.T) {
	t.Parallel()
	start, old, g := time.Now(), startPool(t), startGateway(t)
	items := slices.Concat(numbered("p:", 0, 900), awkward("p!"))
	shares := old.fill(t, "dalli", items)
	// The first server is read first, so its leftovers would win.
	outdated, deleted := shares[2][0], shares[2][1]
	outdated.Value = []byte("left over")
	apply(t, old[0].Addr, client.Set, []client.Item{outdated, deleted})
	must.Succeed(t, connect(t, old[2].Addr).Delete(t.Context(), deleted.Key))
	items = slices.DeleteFunc(items, func(item client.Item) bool { return item.Key == deleted.Key })

	runImport(t, g.Addr, old.url(), "--placement", "gomemcache").wantRefusal(t, 1, "they fit --placement dalli")
	o := runImport(t, g.Addr, old.url())
	o.want(t, counts{Copied: len(items), Misplaced: 2})
	if o.From != "dalli" {
		t.Errorf("the placement is %q, want dalli", o.From)
	}
	verify(t, g.Addr, items, start)
	wantAbsent(t, g.Addr, deleted.Key)
}

func TestPoolWithADeadServerCopiesNothing(t *testing.T) {
	t.Parallel()
	old, g := startPool(t), startGateway(t)
	shares := old.fill(t, "dalli", numbered("p:", 0, 300))
	old[2].Kill()
	runImport(t, g.Addr, old.url(), "--placement", "dalli").wantRefusal(t, 1, "memcached "+old[2].Addr)
	wantAbsent(t, g.Addr, shares[0][0].Key)
	runImport(t, g.Addr, "memcached://"+old[0].Addr, "--to", old.url(), "--placement", "dalli").wantRefusal(t, 1, "memcached "+old[2].Addr)
	runImport(t, g.Addr, strings.Replace(old.url(), "//", "//app:hunter2@", 1)).wantRefusal(t, 2, "no password")
}

func TestPrefixAndMaxTTL(t *testing.T) {
	t.Parallel()
	start, old, g := time.Now(), startPool(t), startGateway(t)
	// Two libraries share the pool, and the one that is asked for has few of its keys.
	shop, blog := numbered("shop *%", 0, 200), numbered("blog:", 0, 6000)
	old.fill(t, "pymemcache", blog)
	old.fill(t, "gomemcache", shop)

	runImport(t, g.Addr, old.url(), "--prefix", "shop *%", "--max-ttl", "30d").want(t, counts{Copied: len(shop)})
	for i, item := range shop {
		if item.TTL == 0 || item.TTL > 30*day {
			shop[i].TTL = 30 * day
		}
	}
	verify(t, g.Addr, shop, start)
	wantAbsent(t, g.Addr, blog[0].Key)
	runImport(t, g.Addr, old.url(), "--max-ttl", "10ms").wantRefusal(t, 2, "at least 1s")
}

func TestWayBackToAPool(t *testing.T) {
	t.Parallel()
	start, redis, old := time.Now(), harness.StartRedis(t), startPool(t)
	g := startGateway(t, "--redis", redis.URL())
	items := slices.Concat(numbered("b:", 0, 500), awkward("b:!"))
	apply(t, g.Addr, client.Set, items)

	runImport(t, g.Addr, "memcached://"+g.Addr, "--to", old.url()).wantRefusal(t, 1, "give --placement")
	o := runImport(t, g.Addr, "memcached://"+g.Addr, "--to", old.url(), "--placement", "libmemcached-ketama", "--strip-prefix", "b:")
	if o.want(t, counts{Copied: len(items)}); strings.Contains(o.output, "stale") {
		t.Errorf("an empty pool drew a warning:\n%s", o.output)
	}
	for i, share := range old.share(t, "libmemcached-ketama", "b:", items) {
		verify(t, old[i].Addr, share, start)
		wantAbsent(t, old[(i+1)%len(old)].Addr, share[0].Key)
	}

	// Now the pool's own keys tell the placement.
	apply(t, g.Addr, client.Set, numbered("other:", 0, 10))
	o = runImport(t, g.Addr, redis.URL(), "--to", old.url(), "--prefix", "b:")
	o.want(t, counts{Existing: len(items)})
	o.wantRefusal(t, 0, "may be stale")
}

func TestMigratingNamespaceIsRefused(t *testing.T) {
	t.Parallel()
	items := numbered("m:", 0, 10)
	old, other := harness.StartMemcached(t), startSource(t, items)
	g := startGateway(t, "--redis", harness.StartRedis(t).URL())
	g.Rcctl(t, "", "migrate", "start", "memcached://"+old.Addr)
	runImport(t, g.Addr, "memcached://"+other.Addr).wantRefusal(t, 1, "is migrating")
	g.Rcctl(t, "", "migrate", "switch", "--force")
	runImport(t, g.Addr, "memcached://"+other.Addr).wantRefusal(t, 1, "is migrating")
	wantAbsent(t, g.Addr, items[0].Key)
	g.Rcctl(t, "", "migrate", "finish", "--force")
	runImport(t, g.Addr, "memcached://"+other.Addr).want(t, counts{Copied: len(items)})
}

func TestImportIntoANamedNamespace(t *testing.T) {
	t.Parallel()
	start, items := time.Now(), numbered("n:", 0, 10)
	g := startGateway(t, "--listen", "shop="+harness.Addr(t))
	runImport(t, g.Addr, "memcached://"+startSource(t, items).Addr, "--namespace", "shop", "--admin", g.Admin).wantRefusal(t, 2, "not known to lead")
	runImport(t, g.Pool("shop"), "memcached://"+startSource(t, items).Addr, "--namespace", "shop", "--admin", g.Admin).want(t, counts{Copied: len(items)})
	verify(t, g.Pool("shop"), items, start)
	wantAbsent(t, g.Addr, items[0].Key)
}
