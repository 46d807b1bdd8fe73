package redis

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
	"github.com/redcouch/redcouch/store/redis/pulse"
)

// runClasses is the number of sizes in which runs are kept for reuse: for up to 16
// operations, 32, and so on. So a small batch never holds a large run.
const runClasses = 9

// step is how far one operation has come. It is done once it has a status.
type step struct {
	approach
	call  int // its call that is under way, or -1
	limit int // the size of the largest value that the script may return

	turn *turn     // nil unless the batch has other operations on its key
	near *nearStep // nil unless it is a read that may use the near cache
}

// run carries one batch through its steps, and is then reused.
type run struct {
	store     *Store
	namespace string
	space     keyspace.Space
	tenancy   *tenancy

	batch     *store.Batch
	encoding  *encoding
	item      item            // what the last read has found
	cut       int64           // items born by this time of Redis are flushed; 0 if there is no cut
	hidden    pulse.Rollbacks // whose items are misses
	steps     []step
	pending   []int // the operations that are not done, in order
	repeats   repeats
	turns     []turn // empty until a key repeats, and then one for each operation
	folded    []folded
	calls     routing.Batch
	planned   int   // the calls that were made before the current plan
	plannedAt int64 // see planTime
	room      room
	near      nearRun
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

// do runs b, which came at now by the store's clock.
func (r *run) do(b *store.Batch, now time.Duration) {
	r.batch = b
	r.room.open(b)
	if r.calls.Then == nil {
		r.calls.Then, r.calls.Room, r.repeats.seed = r.advance, &r.room, r.store.seed
	}
	timeout := cmp.Or(b.Timeout, store.DefaultTimeout)
	waited := r.prepare(now, timeout)
	r.calls.Timeout, r.calls.Zonal = max(timeout-waited, timeout/2), b.ReadFromZone
	r.calls.Pipelined, r.calls.Begun, r.calls.Group = b.Pipelined, b.Begun, r.tenancy.space.Prefix

	r.admit()
	r.openNear()
	r.plan()
	r.store.router.Do(&r.calls)
	r.calls.Reset()
	r.unfold()
	r.closeNear()
	r.batch, r.room.batch, r.room.outer, r.planned, r.turns = nil, nil, nil, 0, r.turns[:0]
}

// admit lists the operations to run, and queues those that share a key.
func (r *run) admit() {
	ops := r.batch.Ops
	r.steps = slices.Grow(r.steps[:0], len(ops))[:len(ops)]
	clear(r.steps)
	r.pending = r.pending[:0]
	r.repeats.reset(len(ops))
	for i := range ops {
		op, st := &ops[i], &r.steps[i]
		if r.batch.Shares != nil && !r.admitShared(op, st) || !rules.Admit(r.batch, op) {
			continue
		}
		latest := r.repeats.placeOf(op.Key, ops)
		previous := int(*latest) - 1
		if previous >= 0 && r.fold(i, previous) {
			continue
		}
		if st.method, st.call, *latest = r.firstMethod(op), -1, int32(i+1); st.share != 0 {
			st.method = r.bareMethod(op, st)
		}
		if previous >= 0 {
			r.queue(i, previous)
		}
		r.pending = append(r.pending, i)
	}
	if len(r.turns) > 0 {
		r.markEarly()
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
		if st.call >= 0 && r.calls.Finished(st.call) {
			r.receive(op, st)
			if st.call = -1; st.turn != nil {
				r.endTurn(op, st.turn)
			}
		}
		if op.Result.Status == 0 {
			pending = append(pending, i)
		}
	}
	if r.pending = pending; len(pending) > 0 {
		r.plan()
	}
}

// plan makes a call for each operation that may go now.
func (r *run) plan() {
	first := r.planned
	r.room.foreseen, r.plannedAt = 0, 0
	for _, i := range r.pending {
		switch op, st := &r.batch.Ops[i], &r.steps[i]; {
		case st.call >= 0, op.Result.Status != 0:
		case st.turn != nil:
			r.takeTurn(op, st, first)
		default:
			r.call(op, st)
		}
	}
}

// planTime reads the store's clock once for all the calls of a plan.
func (r *run) planTime() int64 {
	if r.plannedAt == 0 {
		r.plannedAt = r.store.clock.now()
	}
	return r.plannedAt
}

// call sends op's next step, which the near cache may make a barrier.
func (r *run) call(op *store.Op, st *step) {
	if st.near != nil && r.lookNear(op, st) {
		r.planned = max(r.planned, st.call+1)
	} else {
		r.callRedis(op, st)
	}
}

// callRedis sends op's next step, and tells routing what to expect of it.
func (r *run) callRedis(op *store.Op, st *step) {
	r.send(op, st)
	r.planned = st.call + 1
	switch c := &r.calls; {
	case op.Verb == store.Set && op.Mode <= store.Replace && st.method != dropOld:
		c.Stores(r.encoding.stored(len(op.Value)))
	case !rules.ReturnsValue(op):
		c.Expect(0)
	case st.method == plainRead && c.Zonal && op.Options.Has(store.IgnoreCAS) && !op.Writes() && !st.fills():
		c.MayLag()
	case st.method != scripted:
	case st.limit == allowance || st.limit == math.MaxInt32:
		c.Expect(allowance / 4) // The limit says nothing about the value.
	default:
		c.Expect(st.limit)
	}
}

func fail(op *store.Op, err error) {
	op.Result = store.Result{Status: store.Failed, Err: err}
}
