package suite

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func testKeysAreAnyBytes(t *testing.T, all targets) {
	keys := []string{"\x00", "a b\r\n", "{tag}1", "{tag}2", "{}", "*", "']] --", "\xff", strings.Repeat("k", 250)}
	all.each(t, func(t *testing.T, s target) {
		for _, key := range keys {
			s.expect(t, store.OK, set(key, key))
		}
		for _, key := range keys {
			if res := s.expect(t, store.OK, get(key))[0]; string(res.Value) != key {
				t.Errorf("%q holds %q", key, res.Value)
			}
		}
	})
}

func testBadOperationsAreRefused(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		refused := s.do(set("", "a"), get(strings.Repeat("k", 251)), store.Op{Key: []byte("key")})
		s.terms.Namespace = "a:*"
		refused = append(refused, s.do(get("key"))[0], store.Result{Err: s.store.Flush(t.Context(), "*")})
		for i, res := range refused {
			if !errors.Is(res.Err, store.ErrRefused) {
				t.Errorf("case %d: got %v", i, res.Err)
			}
		}
	})
}

func testStoreKeepsNoReferenceToTheRequest(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		op := set("key", "value")
		s.expect(t, store.OK, op)
		clear(op.Key)
		clear(op.Value)
		if res := s.expect(t, store.OK, get("key"))[0]; string(res.Value) != "value" {
			t.Fatalf("got %q", res.Value)
		}
	})
}

func testFlushEmptiesOneNamespace(t *testing.T, all targets) {
	var sets, gets []store.Op
	for i := range 1200 {
		sets, gets = append(sets, set(fmt.Sprint(i), "a")), append(gets, get(fmt.Sprint(i)))
	}
	all.each(t, func(t *testing.T, s target) {
		namespaces := []string{"", "a", "a.b", "a-z%"}
		for _, s.terms.Namespace = range namespaces {
			s.expect(t, store.OK, sets...)
		}
		for i, flushed := range namespaces {
			if flushed == "" {
				flushed = store.DefaultNamespace
			}
			if err := s.store.Flush(t.Context(), flushed); err != nil {
				t.Fatal(err)
			}
			s.terms.Namespace = namespaces[i]
			s.expect(t, store.NotFound, gets...)
			for _, s.terms.Namespace = range namespaces[i+1:] {
				s.expect(t, store.OK, gets[:50]...)
			}
		}
	})
}

func testTimePasses(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		t.Parallel()
		s.expect(t, store.OK, parse(t, "set T1", "brief", 0), set("idle", "a"), parse(t, "set E5", "overridden", 0),
			set("locked", "a"), parse(t, "lock L1", "locked", 0))
		harness.Eventually(t, "an item and a lock to expire, and items to be idle", func() error {
			r := s.do(get("brief"), get("locked"), parse(t, "mg h u", "idle", 0), parse(t, "mg h u", "overridden", 0))
			if r[0].Status != store.NotFound || r[1].State.Has(store.Held) || r[2].Idle == 0 || r[3].Idle == 0 {
				return fmt.Errorf("got %+v", r)
			}
			return nil
		})
		if res := s.expect(t, store.OK, parse(t, "mg h", "idle", 0))[0]; res.Idle == 0 {
			t.Error("a counted read must report the time before it")
		}
	})
}

func testExpiresAtIsTheUnixTimeGiven(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		op := set("key", "a")
		op.TTL = store.Expiry(time.Now().Unix() + 5000)
		results := s.expect(t, store.OK, with(op, store.WantTTL), with(get("key"), store.WantTTL))
		for _, res := range results {
			if !s.expiresAt(res.ExpiresAt, op.TTL) {
				t.Errorf("got %d, want %d", res.ExpiresAt, op.TTL)
			}
		}
	})
}

func testStatsCountItems(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		// A flush makes the figures current.
		stats := func() store.Stats {
			t.Helper()
			flushErr := s.store.Flush(t.Context(), "unused")
			stats, err := s.store.Stats(t.Context())
			if err := errors.Join(flushErr, err); err != nil {
				t.Fatal(err)
			}
			return stats
		}
		before := stats()
		s.expect(t, store.OK, set("a", "1"), set("b", "2"), set("c", "3"), set("a", "4"))
		if after := stats(); after.Items != before.Items+3 || after.Bytes == 0 {
			t.Fatalf("from %+v to %+v", before, after)
		}
	})
}

func testConcurrentClients(t *testing.T, all targets) {
	const clients = 50
	all.each(t, func(t *testing.T, s target) {
		cas := s.expect(t, store.OK, set("counter", "0"), parse(t, "set T500", "old", 0),
			set("stale", "a"), parse(t, "delete I", "stale", 0), set("lock", "a"), set("cas", "a"))[5].CAS
		ops := []store.Op{
			parse(t, "mg v N500", "missing", 0), parse(t, "mg v", "stale", 0), parse(t, "mg v R900", "old", 0),
			parse(t, "add", "new", 0), parse(t, "lock", "lock", 0), parse(t, "set C$", "cas", cas),
			parse(t, "incr", "counter", 0),
		}
		winners := make([]atomic.Int32, len(ops))
		var group sync.WaitGroup
		for range clients {
			group.Go(func() {
				for i, res := range s.do(ops...) {
					if res.State.Has(store.Won) || ops[i].Verb != store.Get && res.Status == store.OK {
						winners[i].Add(1)
					}
				}
			})
		}
		group.Wait()
		for i, op := range ops[:len(ops)-1] {
			if n := winners[i].Load(); n != 1 {
				t.Errorf("%s had %d winners", op.Key, n)
			}
		}
		if res := s.do(get("counter"))[0]; string(res.Value) != fmt.Sprint(clients) {
			t.Errorf("%d clients counted to %q", clients, res.Value)
		}
	})
}

func testCASGrowsAcrossDeletes(t *testing.T, all targets) {
	var ops []store.Op
	for range 100 {
		ops = append(ops, set("key", "1"), set("key", "2"), parse(t, "incr", "key", 0), parse(t, "delete", "key", 0))
	}
	all.each(t, func(t *testing.T, s target) {
		var last uint64
		for i, res := range s.expect(t, store.OK, ops...) {
			if res.CAS <= last || res.CAS >= 1<<63 {
				t.Fatalf("write %d got CAS %d after %d", i, res.CAS, last)
			}
			last = res.CAS
		}
	})
}
