package redis_test

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

// awaitTracked waits until Redis tracks no more keys than the cache has copies.
func (f *fixture) awaitTracked() {
	f.t.Helper()
	harness.Eventually(f.t, "Redis to forget the keys without a copy", func() error {
		tracked, _ := strconv.ParseInt(f.Client.InfoMap(f.t.Context(), "stats").Item("Stats", "tracking_total_keys"), 10, 64)
		if copies := f.store.NearCacheStats().Items; tracked > copies {
			return fmt.Errorf("it tracks %d keys for %d copies", tracked, copies)
		}
		return nil
	})
}

func TestRedisTracksNoMoreThanTheNearCacheHolds(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.store.SetNearCacheSize(64 << 10)
	f.heat(f.fill("first", 1, "v")...)
	keys := f.fill("k", 2000, "v")
	for _, key := range keys[:1000] {
		f.Client.Expire(t.Context(), "rc:"+key, time.Hour)
	}
	deadline := f.Client.PExpireTime(t.Context(), "rc:k0").Val()
	for i := range 500 {
		keys = append(keys, fmt.Sprint("absent", i))
	}
	for some := range slices.Chunk(keys, 50) {
		var reads []store.Op
		for _, key := range some {
			reads = append(reads, get(key))
		}
		for range 4 {
			f.do(reads...)
		}
	}
	if stats := f.store.NearCacheStats(); stats.Evictions < 200 {
		t.Fatalf("the cache was not overrun: %+v", stats)
	}
	f.awaitTracked()
	f.store.SetNearCacheSize(0)
	f.awaitTracked()

	after := f.Client.PExpireTime(t.Context(), "rc:k0").Val()
	if items, forever := len(f.Client.Keys(t.Context(), "rc:*").Val()), f.Client.TTL(t.Context(), "rc:k1500").Val(); items != 2001 || forever != -1 || after > deadline || after < deadline-time.Second {
		t.Errorf("that has left %d items, one with the TTL %v, and moved a deadline by %v", items, forever, after-deadline)
	}
}

// Redis 7.0 drops the keys of a slot that it has lost, with no invalidation.
func TestNearCacheFollowsASlotThatIsHandedOver(t *testing.T) {
	t.Parallel()
	for name, others := range map[string]int{"a barrier for each key": 1, "a shared barrier": 40} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartCluster(t, 2, "--cluster-allow-replica-migration", "no")
			// The slots of {b} and {c} are on the first master.
			from, to := cluster.Masters[0], cluster.Masters[1]
			f := open(t, cluster.URL())
			f.store.SetNearCacheSize(1 << 20)
			reads := f.heat(append(f.fill("{c}", others, "v"), f.fill("{b}", 1, "old")...)...)
			slot := from.Client.ClusterKeySlot(t.Context(), "{b}").Val()

			f.Redis = to
			f.command("CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.ID(from))
			f.Redis = from
			f.command("MIGRATE", "127.0.0.1", harness.Port(to.Addr), "rc:{b}0", 0, 60_000, "COPY")
			f.Redis = to
			f.command("CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(to))
			harness.Eventually(t, "the old master to give the slot up", func() error {
				if from.Client.Exists(t.Context(), "rc:{b}0").Err() == nil {
					return fmt.Errorf("it still has slot %d", slot)
				}
				return nil
			})
			f.command("HSET", "rc:{b}0", "d", "new")
			if res := f.do(reads...)[others].Result; string(res.Value) != "new" {
				t.Errorf("got %q (%v)", res.Value, res.Err)
			}
		})
	}
}

// lax is a get whose client asks for no CAS.
func lax(key string) store.Op { return on(key, store.Get, store.WantValue|store.IgnoreCAS) }

func TestNearCacheWithoutTheTrip(t *testing.T) {
	t.Parallel()
	server, relay := harness.StartRedis(t), harness.NewRelay(t)
	f := open(t, "redis://"+relay.Forward(server.Addr))
	f.Redis = server
	f.store.SetNearCacheSize(1 << 20)
	f.terms.MaxStale = time.Hour
	keys := f.fill("k", 2, "old")
	expect := func(op store.Op, want string) {
		t.Helper()
		if res := f.do(op)[0].Result; string(res.Value) != want || res.Status == store.Failed {
			t.Fatalf("%s is %q (%v), want %q", op.Key, res.Value, res.Err, want)
		}
	}

	f.heat(keys...)
	if calls, _ := f.commands(func() { expect(lax("k0"), "old") }); len(calls) > 0 {
		t.Errorf("a hit cost Redis %v", calls)
	}

	// An invalidation still comes as fast as the link carries it.
	f.command("HSET", "rc:k0", "d", "heard")
	harness.Eventually(t, "the invalidation", func() error {
		if stats := f.store.NearCacheStats(); stats.Items != 1 {
			return fmt.Errorf("the cache has %+v", stats)
		}
		return nil
	})
	expect(lax("k0"), "heard")

	// Redis tells a client of its own write only after the reply.
	for i := range 30 {
		f.heat("k0")
		f.expect(store.OK, set("k0", fmt.Sprint(i)))
		expect(lax("k0"), fmt.Sprint(i))
	}
	f.heat(keys...)
	if err := f.store.Flush(t.Context(), ""); err != nil {
		t.Fatal(err)
	}
	expect(lax("k1"), "")

	// With the link frozen, only reads that may be stale are answered, and not for long.
	f.heat(f.fill("k", 2, "old")...)
	relay.Cut()
	f.command("HSET", "rc:k0", "d", "unheard")
	expect(lax("k0"), "old")
	f.terms.Timeout = 100 * time.Millisecond
	f.expect(store.Failed, get("k0"))
	f.expect(store.Failed, on("k0", store.Get, store.WantValue|store.IgnoreCAS|store.WithVivify))
	f.terms.MaxStale = f.terms.Timeout
	f.expect(store.Failed, lax("k1"))
}

// Barriers that leave together ride on one, which must cost no entry its life.
func TestClientsShareAClustersBarriers(t *testing.T) {
	t.Parallel()
	f := open(t, harness.StartCluster(t, 1).URL())
	f.store.SetNearCacheSize(1 << 20)
	reads := f.heat(f.fill("k", 40, "v")...)
	const clients, rounds = 8, 50
	hits := f.hits(func() {
		var running sync.WaitGroup
		defer running.Wait()
		for range clients {
			running.Go(func() {
				for range rounds {
					f.do(reads...)
				}
			})
		}
	})
	if want := clients * rounds * len(reads); hits != want {
		t.Errorf("%d of %d reads were hits", hits, want)
	}
}
