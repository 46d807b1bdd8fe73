package suite

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/redcouch/redcouch/store"
)

// budget is a store.Room with so many bytes left.
type budget struct {
	mu   sync.Mutex
	left int
}

func (b *budget) Reserve(n int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n > b.left {
		return false
	}
	b.left -= n
	return true
}

func (*budget) Foresee(int) bool    { return true }
func (b *budget) Arrive(n int) bool { return b.Reserve(n) }
func (*budget) Lend(n int) []byte   { return make([]byte, n) }

func (s target) withRoom(n int) target {
	s.terms.Room = &budget{left: n}
	return s
}

func testDeferredOperationsHaveNoEffect(t *testing.T, all targets) {
	for _, size := range []int{100, 10_000, 100_000} {
		value := strings.Repeat("x", size)
		for _, request := range []string{"get v", "mg v", "mg v t", "mg v h", "mg v R900", "get v T-1", "lock v"} {
			all.each(t, func(t *testing.T, s target) {
				s.expect(t, store.OK, set("big", value), parse(t, "delete I T500", "big", 0))
				probe := parse(t, "get t h u", "big", 0)
				before := s.expect(t, store.OK, probe)[0]

				op := parse(t, request, "big", 0)
				results := s.withRoom(size-1).do(op, set("big", "new"), set("other", "1"), get("big"))
				for i, want := range []store.Status{store.Deferred, store.Deferred, store.OK, store.Deferred} {
					if results[i].Status != want {
						t.Fatalf("%s of %d bytes: operation %d is %s", request, size, i, statusNames[results[i].Status])
					}
				}
				if after := render(probe, s.do(probe)[0], before.CAS); after != "OK t500 X" {
					t.Fatalf("a deferred %s left %s", request, after)
				}

				// Exactly the room that it asked for must do, however many steps it takes.
				res := s.withRoom(results[0].Size).expect(t, store.OK, op)[0]
				if string(res.Value) != value {
					t.Fatalf("%s returned %d bytes of %d", request, len(res.Value), size)
				}
			})
		}
	}
}

func testRepeatedLargeValueTakesRoomOnce(t *testing.T, all targets) {
	value := strings.Repeat("0123456789abcdef", 20<<20/16)
	all.each(t, func(t *testing.T, s target) {
		value := value
		if s.terms.Encoding == store.Hex {
			value = value[:1<<20] // the race detector makes hex slow
		}
		s.expect(t, store.OK, set("big", value))
		results := s.withRoom(2*len(value)).expect(t, store.OK, slices.Repeat([]store.Op{get("big")}, 2000)...)
		if string(results[0].Value) != value || &results[0].Value[0] != &results[1999].Value[0] {
			t.Fatal("the reads do not share one true copy of the value")
		}
		s.expect(t, store.OK, store.Op{Verb: store.Delete, Key: []byte("big")})
	})
}

func testRepeatedSmallValueTakesRoomEachTime(t *testing.T, all targets) {
	all.each(t, func(t *testing.T, s target) {
		s.expect(t, store.OK, set("key", strings.Repeat("x", 1000)))
		results := s.withRoom(2500).do(get("key"), get("key"), get("key"))
		if results[0].Status != store.OK || results[2].Status != store.Deferred {
			t.Fatalf("got %s and %s", statusNames[results[0].Status], statusNames[results[2].Status])
		}
	})
}
