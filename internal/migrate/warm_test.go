package migrate

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

func TestAPullKeepsAllOfAnItem(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	const day = 24 * 60 * 60
	for _, c := range []struct {
		ttl          store.Expiry
		maxTTL, want int64
	}{
		{0, 0, -1}, {5000, 0, 5000}, {store.Expiry(time.Now().Unix() + 40*day), 0, 40 * day}, {0, 900, 900}, {5000, 900, 900}, {500, 900, 500},
	} {
		s := begin(t, Config{}, url, c.maxTTL)
		op := set("key", "value")
		op.Flags, op.TTL = 1<<32-1, c.ttl
		cas := s.expect(store.OK, op).CAS
		s.enter(Warming)
		s.terms.MaxValueSize = 3
		s.has("key", "value")
		res := run(s.redis, s.terms, with(get("key"), store.WantTTL))[0]
		if res.Flags != op.Flags || res.CAS != cas || res.TTL > c.want+2 || res.TTL < c.want-100 || res.TTL < 0 != (c.want < 0) {
			t.Errorf("%+v: Redis has %+v, and the CAS was %d", c, res, cas)
		}
		op.Options, op.Compare, op.Value = store.WithCompare, cas, nil
		s.expect(store.OK, op)
	}
}

func (s *subject) lease(key string, options store.Option, want store.State) {
	s.t.Helper()
	op := with(get(key), options)
	op.Vivify = 900
	if got := s.expect(store.OK, op).State &^ store.Created; got != want {
		s.t.Fatalf("%s has the state %b, want %b", key, got, want)
	}
}

func (s *subject) invalidate(keys ...string) {
	for _, key := range keys {
		s.expect(store.OK, set(key, "old"))
		s.expect(store.OK, with(remove(key), store.Invalidate))
		s.lease(key, store.WantTTL, store.Stale) // A read that asks for no lease leaves it.
	}
}

func TestALeaseHasOneWinnerThereAndBack(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	s := begin(t, Config{}, url, 0)
	for _, next := range []Stage{Warming, Returning} {
		won, free, created := "won "+next.String(), "free "+next.String(), "created "+next.String()
		s.invalidate(won, free)
		s.lease(won, store.Leases, store.Stale|store.Won)
		s.lease(created, store.WithVivify, store.Won)
		s.enter(next)
		s.lease(won, store.Leases, store.Stale|store.Leased)
		s.lease(free, store.Leases, store.Stale|store.Won)
		s.lease(free, store.Leases, store.Stale|store.Leased)
		s.lease(created, store.WithVivify, store.Leased)
	}
}

// The first pull has taken the lease with its look, and the second stores the item.
func TestALeaseThatAPullTookIsStillToBeWon(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	redis := &hooked{Store: shared}
	s := begin(t, Config{Redis: redis}, url, 0)
	s.invalidate("key")
	s.enter(Warming)
	redis.once(func(op *store.Op) bool { return op.Mode == placeholder.Place }, func() { s.has("key", "old") })
	s.lease("key", store.Leases, store.Stale|store.Won)
}

func TestAGetOfManyLargeValuesHasTheTimeToPullThem(t *testing.T) {
	t.Parallel()
	servers, _ := startPool(t, 1)
	relay, value := harness.NewRelay(t), strings.Repeat("v", 1_000_000)
	s := begin(t, Config{}, "memcached://"+relay.Forward(servers[0].Addr), 0)
	var gets []store.Op
	for i := range 30 {
		s.expect(store.OK, set(fmt.Sprint("key", i), value))
		gets = append(gets, get(fmt.Sprint("key", i)))
	}
	s.enter(Warming)
	relay.Shape(0, 12_000_000)
	for i, res := range s.within(store.DefaultTimeout).do(gets...) {
		if len(res.Value) != len(value) {
			t.Fatalf("%s: %v", gets[i].Key, res.Err)
		}
	}
}

// Each write lands between a pull's read of the old copy and its fill.
func TestAPullDoesNotUndoAWrite(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	redis := &hooked{Store: shared}
	s := begin(t, Config{Redis: redis}, url, 0)
	expired := set("key", "new")
	expired.TTL = -1
	for _, s.terms.Encoding = range []store.Encoding{store.Raw, store.Compact} {
		for _, write := range []func(){
			func() { s.expect(store.OK, remove("key")) },
			func() { s.expect(store.OK, expired) },
			func() { s.expect(store.OK, set("key", "new")); s.evict("key") },
			func() { must.Succeed(t, s.Flush(t.Context(), s.terms.Namespace)) },
			func() { must.Succeed(t, s.FlushBefore(t.Context(), s.terms.Namespace, time.Now())) },
			func() {
				s.expect(store.OK, remove("key"))
				another := store.Op{Verb: store.Set, Mode: placeholder.Place, Key: []byte("key"), Compare: 7}
				must.Succeed(t, run(shared, s.terms, another)[0].Err)
			},
		} {
			s.enter(Passing)
			s.expect(store.OK, set("key", "old"))
			s.enter(Warming)
			redis.once(func(op *store.Op) bool { return op.Mode == placeholder.Fill }, write)
			s.expect(store.NotFound, get("key"))
			s.expect(store.NotFound, get("key"))
		}
	}
}

func TestAnItemThatMovesIsNoMiss(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	redis := &hooked{Store: shared}
	s := begin(t, Config{Redis: redis}, url, 0)
	for _, key := range []string{"evicted", "unplaced", "counter"} {
		s.expect(store.OK, set(key, "5"))
	}
	s.enter(Warming)

	// Redis drops the item as soon as it has been pulled.
	redis.once(func(op *store.Op) bool { return op.Mode == placeholder.Fill }, func() {
		redis.once(func(*store.Op) bool { return true }, func() { run(shared, s.terms, remove("evicted")) })
	})
	s.has("evicted", "5")

	// Redis drops the placeholder of a write's pull.
	redis.once(func(op *store.Op) bool { return op.Mode == placeholder.Fill }, func() { s.evict("counter") })
	if n := s.expect(store.OK, store.Op{Verb: store.Arithmetic, Key: []byte("counter"), Delta: 1}).Number; n != 6 {
		t.Errorf("the counter is %d", n)
	}

	// A set is about to reach Redis, and has deleted the old copy.
	redis.once(func(op *store.Op) bool { return op.Verb == store.Set && op.Mode == 0 }, func() { s.has("unplaced", "5") })
	s.expect(store.OK, set("unplaced", "6"))
}

func TestAFullRedisStillReadsAndInvalidates(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	s := begin(t, Config{Redis: openRedis(t, harness.StartRedis(t, "--maxmemory", "1"))}, url, 0)
	s.expect(store.OK, set("key", "old"))
	s.enter(Warming)
	s.has("key", "old")
	s.fails(store.ErrOutOfMemory, set("key", "new"))
	s.has("key", "old")
	s.expect(store.OK, remove("key"))
	s.expect(store.NotFound, get("key"))
}

func TestCopyAndListTakeOnlyAKeysOwnServer(t *testing.T) {
	t.Parallel()
	servers, url := startPool(t, 3)
	s := begin(t, Config{}, url, 0)
	want := map[string]int{}
	var sets, gets []store.Op
	for i := range 1500 {
		key, value := fmt.Sprint("key", i), "v"
		if i%150 == 0 {
			value = strings.Repeat("v", 900_000)
		}
		sets, gets, want[key] = append(sets, set(key, value)), append(gets, get(key)), len(value)
	}
	s.do(sets...)
	gatewaytest.Dial(t, servers[0].Addr).Set(s.keyOn(1, 0), "leftover")
	listed := func() {
		t.Helper()
		got := map[string]int{}
		must.Succeed(t, s.List(t.Context(), s.terms.Namespace, []byte("key"), func(entries []store.Entry) error {
			for _, e := range entries {
				got[string(e.Key)] = e.Size
			}
			return nil
		}))
		if !maps.Equal(got, want) {
			t.Fatalf("listed %d keys, not the %d that there are", len(got), len(want))
		}
	}
	listed()
	options := CopyOptions{Terms: func() store.Batch { return s.terms }}
	if _, err := s.Copy(t.Context(), s.terms.Namespace, options); !errors.Is(err, ErrStage) {
		t.Fatalf("a copy while passing: %v", err)
	}

	s.enter(Warming)
	s.has("key1", "v")
	s.expect(store.OK, set("key2", "w"))
	listed()
	for _, tally := range []Tally{{Copied: 1498, Present: 1}, {Present: 1499}} {
		tally.Expected, tally.Listed, tally.Misplaced = 1500, 1500, 1
		if got, err := s.Copy(t.Context(), s.terms.Namespace, options); got != tally || err != nil {
			t.Fatalf("got %+v, %v; want %+v", got, err, tally)
		}
	}
	s.Apply(nil)
	for i, res := range s.do(gets...) {
		if len(res.Value) != want[string(gets[i].Key)] {
			t.Fatalf("%s has %d bytes", gets[i].Key, len(res.Value))
		}
	}
}

func TestAHoldWaitsForWhatRunsAndKeepsTheRestOut(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	redis := &hooked{Store: shared}
	s := begin(t, Config{Redis: redis}, url, 0)
	s.expect(store.OK, set("key", "old"))
	s.enter(Warming)
	redis.once(func(*store.Op) bool { return true }, func() {
		s.order.Held = true
		s.enter(Warming)
		if s.Quiet(s.terms.Namespace) {
			t.Error("it is quiet while a batch runs")
		}
	})
	s.has("key", "old")
	if !s.Quiet(s.terms.Namespace) {
		t.Error("it is not quiet after the batch")
	}
	s.within(10*time.Millisecond).fails(store.ErrUnavailable, set("key", "held"))

	done := make(chan store.Result)
	go func() { done <- s.do(get("key"))[0] }()
	s.Apply(nil)
	if res := <-done; string(res.Value) != "old" {
		t.Errorf("after the hold: %+v", res)
	}
}

type budget struct{ left atomic.Int64 }

func (b *budget) Reserve(n int) bool { return b.left.Add(-int64(n)) >= 0 }
func (*budget) Foresee(int) bool     { return true }
func (b *budget) Arrive(n int) bool  { return b.Reserve(n) }
func (*budget) Lend(n int) []byte    { return make([]byte, n) }

func TestAValueWithoutRoomIsDeferred(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	s := begin(t, Config{}, url, 0)
	value := strings.Repeat("v", 100_000)
	s.expect(store.OK, set("big", value))
	for _, stage := range []Stage{Passing, Warming} {
		s.enter(stage)
		terms := s.terms
		terms.Room = new(budget)
		results := run(s, terms, get("big"), get("big"), set("other", "1"))
		if results[0].Status != store.Deferred || results[0].Size != len(value) || results[1].Status != store.Deferred || results[2].Status != store.OK {
			t.Fatalf("%s: %+v", stage, results)
		}
		if results = run(s, terms, get("big"), remove("big")); results[1].Status != store.Deferred {
			t.Fatalf("%s: a delete overtook a read: %+v", stage, results)
		}
		s.has("big", value)
	}
}

// A pull's usual calls have short ways through the store, which a flush closes.
func TestAPulledItemIsTheSameByEitherWay(t *testing.T) {
	t.Parallel()
	_, url := startPool(t, 1)
	for _, encoding := range []store.Encoding{store.Raw, store.Hex, store.Compact} {
		for _, cut := range []bool{false, true} {
			redis := &hooked{Store: shared}
			s, op := begin(t, Config{Redis: redis}, url, 0), set("key", "41")
			op.Flags, op.TTL, s.terms.Encoding = 1<<32-1, 900, encoding
			cas := s.expect(store.OK, op).CAS
			s.enter(Warming)
			if cut {
				store.CutterOf(shared).Hide(s.terms.Namespace, time.Now().Add(-time.Hour))
				s.flushes = nil
			}
			redis.once(func(op *store.Op) bool { return op.Mode == placeholder.Fill }, func() {
				if listed, err := s.InRedis(t.Context(), s.terms.Namespace); listed || err != nil || run(shared, s.terms, get("key"))[0].Status != store.NotFound {
					t.Errorf("%s: a placeholder is taken for an item: %v", encoding, err)
				}
			})
			res := s.expect(store.OK, with(get("key"), store.WantTTL|store.WantAccess))
			if res.CAS != cas || res.Flags != op.Flags || res.TTL < 800 || res.TTL > 900 || res.Idle > 100 || res.State != 0 || string(res.Value) != "41" {
				t.Errorf("%s, with a flush %v: %+v", encoding, cut, res)
			}
			must.Succeed(t, store.CutterOf(shared).FlushBefore(t.Context(), s.terms.Namespace, time.Now().Add(-time.Minute)))
			if n := s.expect(store.OK, store.Op{Verb: store.Arithmetic, Key: op.Key, Delta: 1}).Number; n != 42 {
				t.Errorf("%s: the counter is %d", encoding, n)
			}
		}
	}
	if stats, err := shared.Stats(t.Context()); stats.Corrupt > 0 || err != nil {
		t.Errorf("%d corrupt items were met: %v", stats.Corrupt, err)
	}
}
