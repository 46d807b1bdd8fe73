package redis_test

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestATransactionIsBoundedByItsWork(t *testing.T) {
	const writes, size = 30, 4 << 20
	f := start(t)
	for _, c := range []struct {
		encoding string
		mode     store.Mode
		copies   bool
	}{{"raw", store.Append, true}, {"compact", store.Prepend, true}, {"compact", store.Append, false}} {
		f.encode(c.encoding)
		f.expect(store.OK, set("log", strings.Repeat("x", size)))
		line := set("log", strings.Repeat("y", 20))
		line.Mode = c.mode
		f.expect(store.OK, line)
		var ops []store.Op
		calls, _ := f.commands(func() { ops = f.do(slices.Repeat([]store.Op{line}, writes)...) })
		for i, op := range ops {
			if op.Result.Status != store.OK || op.Result.Size != size+20*(i+2) {
				t.Fatalf("%+v: write %d gave %+v", c, i, op.Result)
			}
		}
		// The first few go together, before the size is known. After them, only those that copy nothing do.
		if want := map[bool]int{true: 1, false: 2}[c.copies]; calls["exec"] != want || calls["evalsha"] != writes {
			t.Errorf("%+v: Redis ran %v, want %d transactions", c, calls, want)
		}
		if f.expect(store.OK, get("log")).Size != size+20*(writes+1) {
			t.Errorf("%+v: the item has the wrong size", c)
		}
	}
}

// TestNoWriteFollowsAReadOfUncertainSize has another client change the size between the trips of a pipeline.
func TestNoWriteFollowsAReadOfUncertainSize(t *testing.T) {
	f := start(t)
	f.terms.PlainWrites = true
	touch := on("key", store.Get, store.WithTTL)
	values := []string{"s", strings.Repeat("l", 10_000)}
	for _, encoding := range []string{"raw", "compact"} {
		f.encode(encoding)
		f.expect(store.OK, set("key", values[0]))
		var stop atomic.Bool
		var flipper sync.WaitGroup
		flipper.Go(func() {
			for i := 0; !stop.Load(); i++ {
				f.do(set("key", values[i%2]))
			}
		})
		for range 100 {
			for i, op := range f.do(get("key"), touch, get("key"), touch, set("key", values[0]), get("key"), touch) {
				if res := op.Result; res.Status != store.OK || op.Options.Has(store.WantValue) && !slices.Contains(values, string(res.Value)) {
					t.Errorf("%s: operation %d gave the status %d, %d bytes and %v", encoding, i, res.Status, len(res.Value), res.Err)
				}
			}
		}
		stop.Store(true)
		flipper.Wait()
	}
}

func TestRepeatedPlainWritesNeedNoScript(t *testing.T) {
	f := start(t)
	f.terms.PlainWrites = true
	f.encode("compact")
	f.expect(store.OK, set("key", "first"))
	var ops []store.Op
	calls, _ := f.commands(func() { ops = f.do(set("key", "a"), on("key", store.Delete, 0), set("key", "b"), get("key")) })
	if string(ops[3].Result.Value) != "b" || calls["exec"] != 1 || calls["evalsha"] != 0 {
		t.Errorf("the get gave %+v, after %v", ops[3].Result, calls)
	}
}
