package memory_test

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

func open(t testing.TB, maxBytes int64) *memory.Store {
	s := memory.New(maxBytes)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func stats(t *testing.T, s *memory.Store) store.Stats {
	t.Helper()
	stats, err := s.Stats(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return stats
}

func set(t testing.TB, s *memory.Store, key string, size int, ttl time.Duration) {
	t.Helper()
	if err := s.Set(key, make([]byte, size), ttl); err != nil {
		t.Error(err)
	}
}

func TestLeastRecentlyUsedGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, 1_050_000) // a hundred items
		for i := range 150 {
			time.Sleep(time.Millisecond)
			s.Get("0")
			set(t, s, strconv.Itoa(i), 10_270, 0)
		}
		for i := range 150 {
			if _, ok := s.Get(strconv.Itoa(i)); ok != (i == 0 || i > 50) {
				t.Errorf("item %d: present is %v", i, ok)
			}
		}
		if got := stats(t, s); got.Items != 100 || got.Evictions != 50 || got.Bytes > got.MaxBytes {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOneValueMayTakeNearlyEverything(t *testing.T) {
	s := open(t, 21<<20)
	for i := range 2000 {
		set(t, s, strconv.Itoa(i), 10_000, 0)
	}
	set(t, s, "big", 20<<20, 0)
	if value, _ := s.Get("big"); len(value) != 20<<20 || stats(t, s).Bytes > 21<<20 {
		t.Fatalf("got %d bytes, and %+v", len(value), stats(t, s))
	}

	items := stats(t, s).Items
	if err := s.Set("big", make([]byte, 21<<20), 0); !errors.Is(err, memory.ErrTooLarge) {
		t.Fatalf("got %v", err)
	}
	if _, ok := s.Get("big"); ok || stats(t, s).Items != items-1 {
		t.Fatal("a set that is too large must drop its own old value, and nothing else")
	}
}

func TestExpiryFreesMemoryUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, 0)
		for i := range 20_000 {
			set(t, s, strconv.Itoa(i), 10, 10*time.Second)
		}
		set(t, s, "0", 10, time.Second)
		set(t, s, "1", 10, time.Minute)
		set(t, s, "2", 10, 0)
		set(t, s, "3", 10, 40*24*time.Hour)
		for _, c := range []struct {
			wait  time.Duration
			items uint64
		}{{2 * time.Second, 19_999}, {9 * time.Second, 3}, {time.Minute, 2}} {
			time.Sleep(c.wait)
			if got := stats(t, s); got.Items != c.items || got.Expired != 20_000-c.items {
				t.Fatalf("got %+v, want %d items", got, c.items)
			}
		}
		if !s.Delete("2") || !s.Delete("3") || stats(t, s).Bytes != 0 {
			t.Fatalf("got %+v", stats(t, s))
		}
	})
}

// An item stored for 30 seconds has 30 left, and is not yet due for R30.
func TestSecondsAreWholeAsInMemcached(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, 0)
		set(t, s, "key", 1, 30*time.Second)
		time.Sleep(time.Millisecond)
		op := store.Op{Verb: store.Get, Key: []byte("key"), Options: store.WantTTL | store.WithRecache, Recache: 30}
		b := store.Batch{Ops: []store.Op{op, op}}
		b.Ops[1].Recache = 31
		s.Do(&b)
		if first, second := b.Ops[0].Result, b.Ops[1].Result; first.TTL != 30 || first.State != 0 || second.State != store.Won {
			t.Fatalf("got %+v and %+v", first, second)
		}
	})
}

func TestBoundHoldsUnderConcurrentUse(t *testing.T) {
	s := open(t, 100_000)
	var group sync.WaitGroup
	for worker := range 8 {
		group.Go(func() {
			for i := range 2000 {
				set(t, s, strconv.Itoa(i*worker%500), i, time.Duration(i%3)*time.Second)
				s.Get(strconv.Itoa(i % 500))
				s.Delete(strconv.Itoa(i * 7 % 500))
			}
		})
	}
	group.Wait()
	if got := stats(t, s); got.Bytes > got.MaxBytes || got.Evictions == 0 {
		t.Fatalf("got %+v", got)
	}
	if err := s.Flush(t.Context(), ""); err != nil || stats(t, s).Bytes != 0 {
		t.Fatalf("a flush left %+v (%v)", stats(t, s), err)
	}
}

func TestClosedStoreIsUnavailable(t *testing.T) {
	s := open(t, 0)
	_ = s.Close()
	_, statsErr := s.Stats(t.Context())
	for _, err := range []error{s.Set("key", nil, 0), s.Flush(t.Context(), ""), statsErr} {
		if !errors.Is(err, store.ErrUnavailable) {
			t.Errorf("got %v", err)
		}
	}
}

func TestOnlyTheStoredValueIsAllocated(t *testing.T) {
	s := open(t, 0)
	for verb, want := range map[store.Verb]float64{store.Get: 0, store.Set: 1} {
		set(t, s, "key", 100, 0)
		b := store.Batch{Ops: []store.Op{{Verb: verb, Key: []byte("key"), Value: make([]byte, 100), Options: store.WantValue}}}
		if got := testing.AllocsPerRun(100, func() { s.Do(&b) }); got != want {
			t.Errorf("verb %d allocates %v times", verb, got)
		}
	}
}

// BenchmarkMix is nine gets to one set, and compares the bytes that the store
// counts for an item with those on the heap.
func BenchmarkMix(b *testing.B) {
	const items = 100_000
	keys := make([][]byte, items)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "key:%08d", i)
	}
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	s, before := open(b, 0), heap()
	for _, key := range keys {
		set(b, s, string(key), 100, time.Hour)
	}
	taken := heap() - before
	counted, _ := s.Stats(b.Context())

	batch, value := store.Batch{Ops: make([]store.Op, 1)}, make([]byte, 100)
	for i := 0; b.Loop(); i++ {
		batch.Ops[0] = store.Op{Verb: store.Get, Options: store.WantValue, Key: keys[i*7919%items], Value: value, TTL: 3600}
		if i%10 == 0 {
			batch.Ops[0].Verb = store.Set
		}
		s.Do(&batch)
	}
	b.ReportMetric(taken/items, "heap-B/item")
	b.ReportMetric(float64(counted.Bytes)/items, "counted-B/item")
}
