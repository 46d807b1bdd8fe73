package redis

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

const (
	// runClasses is the number of sizes in which runs are kept for reuse: for up
	// to 16 operations, 32, and so on. So a small batch never holds a large run.
	runClasses = 9
	// From minScripted operations on one key, all up to its last write use the
	// script. That costs Redis more than plain commands, but they can then travel
	// together, since none needs a second step that the next would overtake.
	// Two small writes count as well: a multi-set often names a key twice.
	minScripted   = 3
	maxSmallWrite = 4 << 10
	unknownSize   = -1
)

var (
	errBehind = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)
	errGrown  = fmt.Errorf("%w: the value grew while it was read amid writes", store.ErrUnavailable)
)

// step is how far one operation has come. It is done once it has a status.
type step struct {
	previous int // the operation before it on its key, or -1
	call     int // its call that is under way, or -1
	limit    int // the size of the largest value that the script may return
	approach
	near nearStep

	place    int  // among the operations on its key, from 1
	inRun    bool // it is in a run, and no later than its last write
	size     int  // the most that the value is expected to have after it, or unknownSize
	final    bool // its call needs no further step, so the next may follow at once
	followed bool // the next has done so

	moreDelta uint64 // of the increments that are folded into it
}

// run carries one batch through its steps, and is then reused.
type run struct {
	store     *Store
	namespace string
	space     keyspace.Space
	tenancy   *tenancy

	batch    *store.Batch
	encoding *encoding
	item     item  // what the last read has found
	cut      int64 // items born by this time of Redis are flushed; 0 if there is no cut
	steps    []step
	pending  []int   // the operations that are not done, in order
	latest   []int32 // a hash table of the last operation on each key, plus one
	folded   []folded
	calls    routing.Batch
	planned  int // the calls that were made before the current plan
	room     room
	near     nearRun
}

func (r *run) setNamespace(namespace string) error {
	if r.store.closed.Load() {
		return rules.ErrClosed
	}
	if r.space.Prefix != "" && namespace == r.namespace {
		return nil
	}
	t, err := r.store.tenancy(namespace)
	if err == nil {
		r.namespace, r.space, r.tenancy = namespace, t.space, t
	}
	return err
}

func (r *run) do(b *store.Batch) {
	r.batch, r.room.outer, r.calls.Room = b, b.Room, nil
	r.room.credit.Store(0)
	if b.Room != nil {
		r.calls.Room = replyRoom{&r.room}
	}
	if r.calls.Then == nil {
		r.calls.Then = r.advance
	}
	timeout := cmp.Or(b.Timeout, store.DefaultTimeout)
	start := time.Now()
	r.prepare(timeout)
	r.calls.Timeout = max(timeout-time.Since(start), timeout/2)
	r.calls.Pipelined, r.calls.Group = b.Pipelined, r.space.Prefix

	r.admit()
	r.openNear()
	r.plan()
	r.store.router.Do(&r.calls)
	r.calls.Reset()
	r.unfold()
	r.closeNear()
	r.batch, r.room.outer, r.planned = nil, nil, 0
}

// admit lists the operations to run, and chains those that share a key.
func (r *run) admit() {
	ops := r.batch.Ops
	r.steps = slices.Grow(r.steps[:0], len(ops))[:len(ops)]
	r.pending = r.pending[:0]
	size := 2 << bits.Len(uint(len(ops)))
	r.latest = slices.Grow(r.latest[:0], size)[:size]
	clear(r.latest)

	hasRun := false
	for i := range ops {
		op := &ops[i]
		if !rules.Admit(r.batch, op) {
			continue
		}
		at := int(maphash.Bytes(r.store.seed, op.Key) & uint64(size-1))
		for r.latest[at] != 0 && string(ops[r.latest[at]-1].Key) != string(op.Key) {
			at = (at + 1) & (size - 1)
		}
		if r.fold(i, int(r.latest[at])-1) {
			continue
		}
		st := &r.steps[i]
		*st = step{previous: int(r.latest[at]) - 1, call: -1, approach: r.firstApproach(op), place: 1, size: unknownSize}
		if st.previous >= 0 {
			st.place += r.steps[st.previous].place
			hasRun = hasRun || r.endsRun(i)
		}
		r.latest[at] = int32(i + 1)
		r.pending = append(r.pending, i)
	}
	if hasRun {
		r.markRuns()
	}
}

// endsRun reports whether operation i and those before it on its key are a run.
func (r *run) endsRun(i int) bool {
	smallWrite := func(op *store.Op) bool {
		return op.Writes() && !rules.ReturnsValue(op) && len(op.Value) <= maxSmallWrite
	}
	st, ops := &r.steps[i], r.batch.Ops
	return st.place >= minScripted || st.previous >= 0 && smallWrite(&ops[i]) && smallWrite(&ops[st.previous])
}

func (r *run) markRuns() {
	for _, last := range r.latest {
		if last == 0 || !r.endsRun(int(last)-1) {
			continue
		}
		written := false
		for i := int(last) - 1; i >= 0; i = r.steps[i].previous {
			written = written || r.batch.Ops[i].Writes()
			r.steps[i].inRun = written
		}
	}
}

// advance reads the replies that have come, and plans the steps after them. So
// the keys of a slow shard hold up no others.
func (r *run) advance() {
	if r.near.table != nil {
		r.touchEntries()
	}
	pending := r.pending[:0]
	for _, i := range r.pending {
		op, st := &r.batch.Ops[i], &r.steps[i]
		if st.call >= 0 && r.calls.Reply(st.call).Outcome != 0 {
			r.conclude(op, st)
		}
		if op.Result.Status == 0 {
			pending = append(pending, i)
		}
	}
	r.pending = pending
	r.plan()
}

// conclude ends the step whose reply has come.
func (r *run) conclude(op *store.Op, st *step) {
	r.receive(op, st)
	st.call = -1
	switch res := &op.Result; {
	case st.followed && (res.Status == 0 || res.Status == store.Deferred):
		fail(op, errGrown) // It is too late for another step.
	case res.Status == store.OK && (op.Verb != store.Delete && !op.Options.Has(store.StatusOnly) || res.Size > 0):
		st.size = res.Size
	case res.Status == store.NotFound:
		st.size = 0
	case res.Status == store.Failed && st.inRun && !op.Writes() && errors.Is(res.Err, store.ErrOutcomeUnknown):
		fail(op, errBehind) // A read has no outcome to be in doubt about.
	}
}

// plan makes a call for each operation that may go now.
func (r *run) plan() {
	first, pending := r.planned, r.pending[:0]
	r.room.foreseen = 0
	for _, i := range r.pending {
		op, st := &r.batch.Ops[i], &r.steps[i]
		if st.call < 0 && (st.previous < 0 || r.mayFollow(op, st.previous, first)) {
			r.call(op, st)
		}
		if op.Result.Status == 0 {
			pending = append(pending, i)
		}
	}
	r.pending = pending
}

// call sends op's next step, and tells routing what to expect of it.
func (r *run) call(op *store.Op, st *step) {
	if r.near.table != nil && r.lookNear(op, st) {
		r.planned = max(r.planned, st.call+1)
		return
	}
	var before *step
	size := unknownSize
	if st.previous >= 0 {
		before = &r.steps[st.previous]
		size = before.size
	}
	fetches := rules.ReturnsValue(op)
	bounded := fetches && st.inRun && r.bound(st, size)
	if st.inRun && (bounded || !fetches) {
		st.method = scripted
	}
	r.send(op, st)
	st.final, st.size = st.method == scripted && (bounded || !fetches), sizeAfter(op, size)
	r.planned = st.call + 1

	c := &r.calls
	if before != nil && before.call >= 0 {
		before.followed = true
		if r.encoding.gatewayCAS || !mayDropCAS(&r.batch.Ops[st.previous]) {
			c.Join()
		}
	}
	switch {
	case op.Verb == store.Set && op.Mode <= store.Replace && st.method != dropOld:
		c.Stores(r.encoding.stored(len(op.Value)))
	case !fetches:
		c.Expect(0)
	case st.method == scripted && (st.limit == allowance || st.limit == math.MaxInt32):
		c.Expect(allowance / 4) // The limit says nothing about the value.
	case st.method == scripted:
		c.Expect(st.limit)
	}
}

// mayDropCAS reports whether op may leave its key with no CAS to count on from.
// The next write of a hash then takes the clock's, and so needs a transaction of
// its own: since Redis 7.2 the clock stands still in one.
func mayDropCAS(op *store.Op) bool {
	return op.Verb == store.Delete || op.Options.Has(store.WithCAS) || !isRelative(op.TTL) || !isRelative(op.Vivify)
}

// bound gives a read amid writes ample room for a value of the given size, if
// that is known and small. Only another client can then outgrow it.
func (r *run) bound(st *step, size int) bool {
	limit := max(2*size, allowance)
	if size == unknownSize || size >= rules.ShareFrom || st.limit != 0 || !r.room.Reserve(limit) {
		return false
	}
	st.limit = limit
	return true
}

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

// mayFollow reports whether op is to be sent now, given the operation before
// it on its key, and the first call of this plan. If not, op either waits for
// that operation, or has just got its result from it.
func (r *run) mayFollow(op *store.Op, previous, first int) bool {
	before, st := &r.batch.Ops[previous], &r.steps[previous]
	switch res := &before.Result; {
	case res.Status == 0:
		return st.call >= first && st.final
	case res.Status == store.Deferred:
		op.Result.Status = store.Deferred
	case errors.Is(res.Err, store.ErrOutcomeUnknown) || errors.Is(res.Err, store.ErrUnavailable):
		// The earlier write may still be on its way.
		fail(op, errBehind)
	case sameRead(before, op) && !res.State.Has(store.Won):
		op.Result = *res
		if n := len(res.Value); n < rules.ShareFrom && !r.room.Reserve(n) {
			op.Result = store.Result{Status: store.Deferred, Size: n}
		}
	default:
		return true
	}
	return false
}

func sameRead(a, b *store.Op) bool {
	return a.Options == b.Options && !a.Writes() && !b.Writes() && !rules.CountsRead(a)
}

func fail(op *store.Op, err error) {
	op.Result = store.Result{Status: store.Failed, Err: err}
}
