//go:build !race

// The race detector has a sync.Pool drop some of what it is given.

package migrate

import (
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	_, url := startPool(t, 2)
	s := begin(t, Config{}, url, 0)
	ops := []store.Op{set("a", "1"), get("a"), get("missing"), set("b", "2"), with(get("b"), store.WantTTL), remove("c")}
	for _, stage := range []Stage{Passing, Warming} {
		s.enter(stage)
		b := s.terms
		batch := func() { b.Reset(); b.Ops = append(b.Ops, ops...); s.Do(&b) }
		for range 10 { // The links open, and the buffers grow.
			batch()
		}
		if n := testing.AllocsPerRun(200, batch); n > 0 {
			t.Errorf("%s: a batch makes %v allocations", stage, n)
		}
	}
}
