package redis

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// This file keeps the operations on one key in order. Each waits until the one
// before it has its result, unless that needs no further step: then the two travel
// in one transaction. A key that a batch names once never comes here.

const (
	// A plain command may turn out to need a second step, which the next operation in its
	// transaction would overtake. So with minScripted or more operations on one key, those
	// up to its last write use the script instead. The same holds for just two writes of up
	// to maxSmallWrite, since a multi-set often names a key twice.
	minScripted   = 3
	maxSmallWrite = 4 << 10
	unknownSize   = -1

	// Redis serves nobody else during a transaction, so it has bounds: in calls, in
	// the bytes that it sends and fetches, and in those that Redis must copy for it.
	maxCalls = 256
	maxBytes = 1 << 20
	maxWork  = 4 << 20
	// unknownWork stands for an item of unknown size. The first results tell the size.
	unknownWork = maxWork / 3
)

var (
	errBehind    = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)
	errOvertaken = fmt.Errorf("%w: a later operation on the key has run first", store.ErrUnavailable)
)

// turn is the place of an operation among several on its key.
type turn struct {
	previous int // the operation before it, or -1
	place    int // from 1
	size     int // the most that the value is expected to have after it, or unknownSize
	follower int // the call that has joined its call, or 0
	load         // of its transaction, up to and with itself

	early bool // it comes no later than the last write, and is to be final if it can
	final bool // its call needs no further step, so the next may join it
	alone bool // a transaction has failed it
	fixed bool // a set in its transaction makes size certain

	moreDelta uint64 // of the increments that are folded into it
}

// load is what some calls ask of Redis.
type load struct{ calls, bytes, work int }

// repeats finds the operations that share a key.
type repeats struct {
	seed   maphash.Seed
	latest []int32 // a hash table of the last operation on each key, plus one
}

func (t *repeats) reset(ops int) {
	size := 2 << bits.Len(uint(ops))
	t.latest = slices.Grow(t.latest[:0], size)[:size]
	clear(t.latest)
}

// placeOf returns where the last operation on key is noted.
func (t *repeats) placeOf(key []byte, ops []store.Op) *int32 {
	mask := len(t.latest) - 1
	at := int(maphash.Bytes(t.seed, key)) & mask
	for t.latest[at] != 0 && string(ops[t.latest[at]-1].Key) != string(key) {
		at = (at + 1) & mask
	}
	return &t.latest[at]
}

// turnOf gives operation i a turn if it has none, as the first on its key.
func (r *run) turnOf(i int) *turn {
	if len(r.turns) == 0 {
		r.turns = slices.Grow(r.turns, len(r.steps))[:len(r.steps)]
	}
	st := &r.steps[i]
	if st.turn == nil {
		st.turn = &r.turns[i]
		*st.turn = turn{previous: -1, place: 1, size: unknownSize}
	}
	return st.turn
}

// queue puts operation i behind another.
func (r *run) queue(i, previous int) {
	t := r.turnOf(i)
	t.previous, t.place = previous, r.turnOf(previous).place+1
}

// markEarly follows the last queue.
func (r *run) markEarly() {
	ops := r.batch.Ops
	smallWrite := func(i int) bool {
		return ops[i].Writes() && !rules.ReturnsValue(&ops[i]) && len(ops[i].Value) <= maxSmallWrite
	}
	for _, entry := range r.repeats.latest {
		last := int(entry) - 1
		if last < 0 || r.steps[last].turn == nil {
			continue
		}
		if t := r.steps[last].turn; t.place < minScripted && (t.previous < 0 || !smallWrite(last) || !smallWrite(t.previous)) {
			continue
		}
		for i, written := last, false; i >= 0; i = r.steps[i].turn.previous {
			written = written || ops[i].Writes()
			r.steps[i].turn.early = written
		}
	}
}

// takeTurn makes the call for op if it may go now. If not, op waits for the operation
// before it, or has just got its result from that. first is the first call of this plan.
func (r *run) takeTurn(op *store.Op, st *step, first int) {
	t := st.turn
	before := &turn{size: unknownSize}
	var joined *step
	if t.previous >= 0 {
		earlier, earlierStep := &r.batch.Ops[t.previous], &r.steps[t.previous]
		before = earlierStep.turn
		switch {
		case earlier.Result.Status != 0:
			if r.inherit(op, earlier) {
				return
			}
		case earlierStep.call >= first && r.mayJoin(op, st, earlier, earlierStep):
			joined = earlierStep
		default:
			return
		}
	}
	t.load, t.follower = r.loadOf(op, before.size), 0
	t.size, t.fixed = sizeAfter(op, before.size), r.fixesSize(op)
	if joined != nil {
		t.load, t.fixed = t.plus(before.load), t.fixed || before.fixed
	}
	t.final = r.makeFinal(op, st, joined)
	if joined == nil {
		r.call(op, st)
		return
	}
	r.callRedis(op, st)
	before.follower = st.call
	r.calls.Join(joined.call)
}

// inherit reports whether op has got its result from the operation before it.
func (r *run) inherit(op, earlier *store.Op) bool {
	switch res := &earlier.Result; {
	case res.Status == store.Deferred:
		op.Result.Status = store.Deferred
	case res.Err != nil && (errors.Is(res.Err, store.ErrOutcomeUnknown) || errors.Is(res.Err, store.ErrUnavailable)):
		// The earlier write may still be on its way.
		fail(op, errBehind)
	case sameRead(earlier, op) && !res.State.Has(store.Won):
		// Otherwise one get that names a huge item a thousand times would make Redis
		// buffer every copy.
		op.Result = *res
		if n := len(res.Value); n < rules.ShareFrom && !r.room.Reserve(n) {
			op.Result = store.Result{Status: store.Deferred, Size: n}
		}
	default:
		return false
	}
	return true
}

func sameRead(a, b *store.Op) bool {
	return a.Options == b.Options && !a.Writes() && !b.Writes() && !rules.CountsRead(a)
}

// mayJoin reports whether op may be in one transaction with the call before it.
func (r *run) mayJoin(op *store.Op, st *step, earlier *store.Op, earlierStep *step) bool {
	before := earlierStep.turn
	sum := r.loadOf(op, before.size).plus(before.load)
	switch {
	case !before.final, before.alone, st.turn.alone, st.method == dropOld:
		return false
	case sum.calls > maxCalls, sum.bytes > maxBytes, sum.work > maxWork:
		return false
	}
	return r.encoding.gatewayCAS || !mayDropCAS(earlier)
}

// mayDropCAS reports whether op may leave its key with no CAS to count on from.
// The next write of a hash then takes the clock's, and so needs a transaction of
// its own: since Redis 7.2 the clock stands still in one.
func mayDropCAS(op *store.Op) bool {
	return op.Verb == store.Delete || op.Options.Has(store.WithCAS) || !isRelative(op.TTL) || !isRelative(op.Vivify)
}

// makeFinal chooses the method for op, and reports whether that needs no further step.
func (r *run) makeFinal(op *store.Op, st *step, joined *step) bool {
	t := st.turn
	// See routing.Batch.Join. Besides, Valkey 9.1 loses a plain write that follows a
	// script in a transaction, while it moves the slot.
	afterScript := joined != nil && joined.method == scripted
	switch {
	case st.method == dropOld:
		return false
	case st.method == plainWrite && !afterScript && op.Mode != store.Add:
		return true // A full Redis refuses the whole transaction.
	case !rules.ReturnsValue(op):
		if t.early || st.method == plainWrite && afterScript {
			st.method = scripted
		}
		return st.method == scripted
	case t.early && t.fixed && t.size < rules.ShareFrom && st.limit == 0 && r.room.Reserve(max(2*t.size, allowance)):
		// An earlier write in the transaction fixes the value's size. Otherwise another client
		// could make the value outgrow its room, when it is too late to ask again.
		st.method, st.limit = scripted, max(2*t.size, allowance)
		return true
	}
	return false
}

// fixesSize reports whether op leaves its own value or none, whatever it finds.
func (r *run) fixesSize(op *store.Op) bool {
	return isPlainSet(op) && r.batch.PlainWrites && op.DropsOld()
}

// loadOf returns what op asks of Redis, for an item of the given size.
func (r *run) loadOf(op *store.Op, size int) load {
	l := load{calls: 1, bytes: r.encoding.stored(len(op.Value))}
	copies := r.encoding.inHex && !isPlainSet(op) || op.Verb == store.Arithmetic || op.Verb == store.Lock || op.Mode == store.Prepend
	if op.Mode == store.Append {
		// A string grows in place, once a first append has made the item one.
		copies = !r.encoding.gatewayCAS || size == unknownSize
	}
	if rules.ReturnsValue(op) {
		l.bytes, copies = max(size, 0), true
	}
	if copies {
		if l.work = r.encoding.stored(size); size == unknownSize {
			l.work = unknownWork
		}
	}
	return l
}

func (l load) plus(m load) load { return load{l.calls + m.calls, l.bytes + m.bytes, l.work + m.work} }

// sizeAfter returns the most that op leaves in a value of the given size.
func sizeAfter(op *store.Op, size int) int {
	switch {
	case isPlainSet(op):
		return len(op.Value)
	case size == unknownSize:
		return unknownSize
	case op.Mode == store.Append || op.Mode == store.Prepend:
		return size + len(op.Value)
	default:
		return max(size, len(op.Value))
	}
}

// endTurn follows each reply to an operation that has a turn.
func (r *run) endTurn(op *store.Op, t *turn) {
	overtaken := t.follower != 0 && (!r.calls.Finished(t.follower) || r.calls.Reply(t.follower).Outcome != routing.Unjoined)
	switch res := &op.Result; {
	case overtaken && (res.Status == 0 || res.Status == store.Deferred):
		fail(op, errOvertaken) // Only a server that refuses MULTI lets it come to this.
	case res.Status == store.OK && (op.Verb != store.Delete && !op.Options.Has(store.StatusOnly) || res.Size > 0):
		t.size = res.Size
	case res.Status == store.NotFound, res.Status == store.NotStored && op.Mode != store.Add:
		t.size = 0
	case res.Status == store.Failed && t.early && !op.Writes() && errors.Is(res.Err, store.ErrOutcomeUnknown):
		fail(op, errBehind) // A read has no outcome to be in doubt about.
	}
}
