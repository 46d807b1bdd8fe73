package redis_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func increment(key string, delta uint64) store.Op {
	op := on(key, store.Arithmetic, store.IgnoreCAS)
	op.Delta = delta
	return op
}

func TestPipelinedIncrementsRunOneScript(t *testing.T) {
	f := start(t)
	f.expect(store.OK, set("n", "0"))
	f.expect(store.OK, increment("n", 0))
	calls, _ := f.commands(func() { f.do(slices.Repeat([]store.Op{increment("n", 2)}, 500)...) })
	if got := f.expect(store.OK, get("n")).Value; calls["evalsha"] != 1 || string(got) != "1000" {
		t.Errorf("the counter is %s after %v", got, calls)
	}
}

func TestFoldedIncrementsEqualSingleOnes(t *testing.T) {
	f, random := start(t), rand.New(rand.NewPCG(1, 2))
	values := []string{"0", "98", "text", "7   ", strconv.FormatUint(math.MaxUint64-5, 10)}
	for _, encoding := range []string{"raw", "compact"} {
		f.encode(encoding)
		var ops []store.Op
		for range 400 {
			key := encoding + strconv.Itoa(random.IntN(3))
			op := increment(key, random.Uint64N(5))
			switch random.IntN(16) {
			case 0:
				op = set(key, values[random.IntN(len(values))])
			case 1:
				op = on(key, store.Delete, 0)
			case 2:
				op.Mode = store.Decrement
			case 3:
				op.Delta = math.MaxUint64 - op.Delta
			case 4, 5:
				op = get(key)
			}
			ops = append(ops, op)
		}
		f.terms.Namespace = "together"
		together := slices.Clone(f.do(ops...))
		f.terms.Namespace = "alone"
		for i, op := range ops {
			got, want := together[i].Result, f.do(op)[0].Result
			if got.Status != want.Status || got.Number != want.Number || string(got.Value) != string(want.Value) {
				t.Fatalf("%s, operation %d, %+v: got %+v, want %+v", encoding, i, op, got, want)
			}
		}
	}
}
