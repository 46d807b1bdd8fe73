package redis

import (
	"math"

	"github.com/redcouch/redcouch/store"
)

// Increments that follow one another on a key are folded into the first, which
// adds their sum with one run of the script. Each one's number follows from the
// last, and they succeed or fail together. A decrement stops at 0, so the numbers
// before its result are not known.

// folded is an increment that the operation at index into carries.
type folded struct{ op, into int }

// foldable leaves out large deltas, with which a counter could grow longer and
// wrap around within one sum. It would then be padded differently.
func foldable(op *store.Op) bool {
	return op.Verb == store.Arithmetic && op.Mode != store.Decrement && op.Options == store.IgnoreCAS && op.Delta <= math.MaxUint32
}

// fold reports whether operation i has gone into the one before it on its key.
func (r *run) fold(i, previous int) bool {
	ops := r.batch.Ops
	if !foldable(&ops[i]) || !foldable(&ops[previous]) {
		return false
	}
	r.turnOf(previous).moreDelta += ops[i].Delta
	r.folded = append(r.folded, folded{i, previous})
	return true
}

// delta is what the script is to add for op.
func (st *step) delta(op *store.Op) uint64 {
	if st.turn == nil {
		return op.Delta
	}
	return op.Delta + st.turn.moreDelta
}

// unfold gives each folded increment its result, from the last back to the first.
func (r *run) unfold() {
	ops := r.batch.Ops
	for n := len(r.folded) - 1; n >= 0; n-- {
		op, first := &ops[r.folded[n].op], &ops[r.folded[n].into].Result
		if op.Result = *first; first.Status == store.OK {
			first.Number, first.CAS = first.Number-op.Delta, 0
		}
	}
	r.folded = r.folded[:0]
}
