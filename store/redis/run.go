package redis

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// maxPooledOps bounds the batches whose scratch space is kept for reuse.
const maxPooledOps = 4096

var (
	errTimeout = fmt.Errorf("%w: the batch ran out of time", store.ErrUnavailable)
	errBehind  = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)
)

// step is how far one operation has come. It is done once it has a status.
type step struct {
	previous int // the operation before it on its key, or -1
	call     int // its call in this round, or -1
	limit    int // the size of the largest value that the script may return
	approach
}

// run carries one batch through its rounds, and is then reused.
type run struct {
	store             *Store
	namespace, prefix string
	spreadPrefix      string // prefix and spreader

	batch   *store.Batch
	cut     int64 // items born by this time of Redis are flushed; 0 if there is no cut
	steps   []step
	pending []int   // the operations that are not done, in order
	latest  []int32 // a hash table of the last operation on each key, plus one
	calls   routing.Batch
	room    room
}

func (r *run) setNamespace(namespace string) error {
	if r.store.closed.Load() {
		return rules.ErrClosed
	}
	if r.prefix != "" && namespace == r.namespace {
		return nil
	}
	prefix, err := keyPrefix(namespace)
	if err == nil {
		r.namespace, r.prefix, r.spreadPrefix = namespace, prefix, prefix+spreader
	}
	return err
}

func (r *run) do(b *store.Batch) {
	r.batch, r.room.outer, r.calls.Room = b, b.Room, nil
	r.room.credit.Store(0)
	if b.Room != nil {
		r.calls.Room = &r.room
	}
	timeout := cmp.Or(b.Timeout, store.DefaultTimeout)
	start := time.Now()
	r.prepare(timeout)
	r.admit()

	for left := timeout; ; left = timeout - time.Since(start) {
		// A silent shard takes all the time that it is given. Some is held
		// back, so that the keys of other shards still get their next rounds.
		r.calls.Timeout = left
		if len(r.pending) > 1 && left > timeout/5 {
			r.calls.Timeout -= timeout / 10
		}
		if !r.plan() {
			break
		}
		r.store.router.Do(&r.calls)
		r.collect()
		r.calls.Reset()
		if len(r.pending) == 0 {
			break
		}
	}
	r.batch, r.room.outer = nil, nil
}

// admit lists the operations to run, and chains those that share a key.
func (r *run) admit() {
	ops := r.batch.Ops
	r.steps = slices.Grow(r.steps[:0], len(ops))[:len(ops)]
	r.pending = r.pending[:0]
	size := 2 << bits.Len(uint(len(ops)))
	r.latest = slices.Grow(r.latest[:0], size)[:size]
	clear(r.latest)

	for i := range ops {
		op := &ops[i]
		if !rules.Admit(r.batch, op) {
			continue
		}
		at := int(maphash.Bytes(r.store.seed, op.Key) & uint64(size-1))
		for r.latest[at] != 0 && string(ops[r.latest[at]-1].Key) != string(op.Key) {
			at = (at + 1) & (size - 1)
		}
		r.steps[i] = step{previous: int(r.latest[at]) - 1, call: -1, approach: r.firstApproach(op)}
		r.latest[at] = int32(i + 1)
		r.pending = append(r.pending, i)
	}
}

// plan makes a call for each operation that may go in this round, and reports
// whether there is any.
func (r *run) plan() bool {
	sent := false
	for _, i := range r.pending {
		op, st := &r.batch.Ops[i], &r.steps[i]
		if st.previous >= 0 && !r.mayFollow(op, st.previous) {
			continue
		}
		if r.calls.Timeout <= 0 {
			fail(op, errTimeout)
			continue
		}
		r.send(op, st)
		sent = true
	}
	return sent
}

// mayFollow reports whether op is to be sent now, given the operation before
// it on its key. If not, op either waits for another round, or has just got
// its result from that operation's.
func (r *run) mayFollow(op *store.Op, previous int) bool {
	before, st := &r.batch.Ops[previous], &r.steps[previous]
	switch res := &before.Result; {
	case res.Status == 0:
		// A read may turn out to need another step, and a value may find no
		// room. Either would let op overtake it.
		return st.call >= 0 && st.method == scripted && !rules.ReturnsValue(before)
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

// collect reads this round's replies, and drops what is done from the list.
func (r *run) collect() {
	pending := r.pending[:0]
	for _, i := range r.pending {
		op, st := &r.batch.Ops[i], &r.steps[i]
		if st.call >= 0 {
			r.receive(op, st)
			st.call = -1
		}
		if op.Result.Status == 0 {
			pending = append(pending, i)
		}
	}
	r.pending = pending
}

func fail(op *store.Op, err error) {
	op.Result = store.Result{Status: store.Failed, Err: err}
}
