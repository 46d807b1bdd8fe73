package memcache

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/store"
)

// maxPooledOps bounds the batches whose scratch space is kept for reuse.
const maxPooledOps = 4096

var (
	errBehind  = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)
	errTimeout = fmt.Errorf("%w: the batch ran out of time", store.ErrUnavailable)
)

// step is how far one operation has come. It is done once it has a status.
type step struct {
	link     *link
	hash     uint64
	family   flow.Family
	previous int   // the operation before it on its key, or -1
	part     *part // that carries it in this round
}

// run carries one batch through its rounds, and is then reused. Most batches
// take one round.
type run struct {
	pool   *Pool
	batch  *store.Batch
	steps  []step
	latest []int32 // a hash table of the last operation on each key, plus one
	open   []*part // for each link, the part that is being filled
	parts  []*part // of this round
	spare  []*part

	unsettled atomic.Int32
	progress  atomic.Int64 // when a server last answered a part
	settled   chan struct{}
	timer     *time.Timer
	// unwanted gives back the leases that reads took without asking for them.
	unwanted []store.Op
}

// Do runs those of b.Ops that have no status yet, as a store does, but within
// timeout. Their keys and verbs must be valid. With b.Pipelined, the time counts
// anew from each reply.
//
// A read that finds no room is Deferred even if it has touched the item.
func (p *Pool) Do(b *store.Batch, timeout time.Duration) {
	r, ok := p.runs.Get().(*run)
	if !ok {
		r = &run{pool: p, open: make([]*part, p.links), settled: make(chan struct{}, 1), timer: time.NewTimer(timeout)}
	}
	start := now()
	r.do(b, start, start+timeout)
	if len(r.unwanted) > 0 {
		// If this fails, the lease ends with the item.
		if b.Pipelined {
			start = now()
		}
		r.do(&store.Batch{Ops: r.unwanted, Terms: store.Terms{Namespace: b.Namespace}}, now(), start+timeout)
		r.unwanted = nil
	}
	if r.batch = nil; cap(r.steps) <= maxPooledOps {
		p.runs.Put(r)
	}
}

func (r *run) do(b *store.Batch, at, deadline time.Duration) {
	r.batch = b
	timeout := deadline - at
	for left := r.admit(); left > 0; at = now() {
		left = r.plan(at >= deadline)
		if len(r.parts) == 0 {
			continue
		}
		r.unsettled.Store(int32(len(r.parts)))
		for _, p := range r.parts {
			p.link.submit(p, b.Namespace, at, deadline)
		}
		// A silent server takes all the time that it is given. Some is held back,
		// so that the keys of the others still get their next rounds.
		wait := deadline - at
		if left > 0 {
			wait -= wait / 10
		}
		if r.await(wait); b.Pipelined {
			deadline = max(deadline, time.Duration(r.progress.Load())+timeout)
		}
		if r.collect(); left == 0 {
			return
		}
	}
}

// admit finds each operation's link, chains those that share a key, and returns
// how many are to run.
func (r *run) admit() (n int) {
	ops := r.batch.Ops
	r.steps = slices.Grow(r.steps[:0], len(ops))[:len(ops)]
	size := 2 << bits.Len(uint(len(ops)))
	r.latest = slices.Grow(r.latest[:0], size)[:size]
	clear(r.latest)
	for i := range ops {
		op := &ops[i]
		if op.Result.Status != 0 {
			continue
		}
		l, err := r.pool.route(op.Key)
		if err != nil {
			refuse(op, err)
			continue
		}
		if lack := l.lacks(op); lack != "" {
			fail(op, fmt.Errorf("%w: the key's memcached does not have %s", store.ErrRefused, lack))
			continue
		}
		hash := maphash.Bytes(r.pool.seed, op.Key)
		at := int(hash & uint64(size-1))
		for r.latest[at] != 0 && string(ops[r.latest[at]-1].Key) != string(op.Key) {
			at = (at + 1) & (size - 1)
		}
		r.steps[i] = step{link: l, hash: hash, family: flow.FamilyOf("", op.Key), previous: int(r.latest[at]) - 1}
		r.latest[at] = int32(i + 1)
		n++
	}
	return n
}

func refuse(op *store.Op, cause error) {
	switch {
	case errors.Is(cause, errGivenUp):
		fail(op, lost(op, false, cause))
	case op.Verb == store.Set || op.Options.Has(store.WithVivify):
		fail(op, fmt.Errorf("%w: %w", store.ErrRefused, cause))
	default:
		op.Result.Status = store.NotFound
	}
}

// plan puts into parts each operation that may go in this round, and returns how
// many must wait for another.
func (r *run) plan(late bool) (left int) {
	for i := range r.batch.Ops {
		op, st := &r.batch.Ops[i], &r.steps[i]
		if op.Result.Status != 0 {
			continue
		}
		var p *part
		if st.previous >= 0 {
			var may bool
			if p, may = r.follow(op, st.previous); !may {
				if op.Result.Status == 0 {
					left++
				}
				continue
			}
		}
		if late {
			fail(op, errTimeout)
			continue
		}
		cost := flow.CallCost + len(op.Key) + len(op.Value)
		if returnsValue(op) {
			cost += r.expect(st)
		}
		if p == nil {
			p = r.partFor(st.link)
		}
		st.part = p
		p.add(op, i, cost)
	}
	return left
}

// expect returns the likely size of a value. Unlike Redis, memcached does not copy
// the replies that wait, so a low guess about new keys costs it no memory.
func (r *run) expect(st *step) int {
	size, sure := r.pool.sizes.Expect(st.family, st.hash)
	if !sure && size == flow.Guess {
		return 4 << 10
	}
	return size
}

func returnsValue(op *store.Op) bool { return op.Verb == store.Get && op.Options.Has(store.WantValue) }

// follow reports whether op is to be sent now, given the operation before it on
// its key, and in which part if that matters. If not, op either waits for another
// round, or has just got its result from that operation's.
func (r *run) follow(op *store.Op, previous int) (*part, bool) {
	before := &r.batch.Ops[previous]
	switch res := &before.Result; {
	case res.Status == 0:
		// Only one part keeps its order, and a value may find no room.
		p := r.steps[previous].part
		return p, p != nil && !returnsValue(before) && p.cost+len(op.Value) < 4*maxPartCost
	case res.Status == store.Deferred:
		op.Result.Status = store.Deferred
	case errors.Is(res.Err, store.ErrOutcomeUnknown) || errors.Is(res.Err, store.ErrUnavailable):
		fail(op, errBehind) // The earlier write may still be on its way.
	case before.Options == op.Options && !before.Writes() && !op.Writes() && res.State == 0 && !op.Options.Has(store.WantAccess):
		op.Result = *res
		if n, room := len(res.Value), r.batch.Room; n > 0 && n < ownFrom && room != nil && !room.Reserve(n) {
			op.Result = store.Result{Status: store.Deferred, Size: n}
		}
	default:
		return nil, true
	}
	return nil, false
}

func (r *run) partFor(l *link) *part {
	p := r.open[l.id]
	if p != nil && p.cost < maxPartCost {
		return p
	}
	follows := p != nil && r.batch.Pipelined
	if last := len(r.spare) - 1; last >= 0 {
		p, r.spare = r.spare[last], r.spare[:last]
	} else {
		p = new(part)
	}
	p.link, p.run, p.room, p.follows = l, r, r.batch.Room, follows
	r.open[l.id], r.parts = p, append(r.parts, p)
	return p
}

// landed is called once for each part of a round.
func (r *run) landed() {
	if r.unsettled.Add(-1) == 0 {
		r.settled <- struct{}{}
	}
}

func (r *run) await(wait time.Duration) {
	for left := wait; left > 0; left = time.Duration(r.progress.Load()) + wait - now() {
		r.timer.Reset(left)
		select {
		case <-r.settled:
			r.timer.Stop()
			return
		case <-r.timer.C:
		}
		if !r.batch.Pipelined {
			break
		}
	}
	for _, p := range r.parts {
		p.link.recall(p)
	}
	<-r.settled
}

// collect gives the operations of this round their results.
func (r *run) collect() {
	for _, p := range r.parts {
		for i := range p.calls {
			index := p.calls[i].index
			op := &r.batch.Ops[index]
			if i < p.answered {
				r.take(op, &r.steps[index], &p.calls[i].op.Result)
			} else {
				fail(op, lost(op, p.sent, p.cause))
			}
		}
		if r.open[p.link.id] = nil; !p.recalled {
			p.reset()
			r.spare = append(r.spare, p)
		}
	}
	clear(r.parts)
	r.parts = r.parts[:0]
}

func (r *run) take(op *store.Op, st *step, from *store.Result) {
	res := &op.Result
	*res = *from
	if n := len(res.Value); res.Value != nil && n < ownFrom {
		res.Value = r.batch.Alloc(n)
		copy(res.Value, from.Value)
	}
	if op.Verb == store.Get || op.Verb == store.Set && res.Status == store.OK {
		r.pool.sizes.Learn(st.family, st.hash, res.Size)
	}
	// Any mg takes the lease of a stale item. Kept, it would stop the server's own
	// clients from ever filling the item again.
	if res.State.Has(store.Won) && !op.Options.Has(store.Leases|store.WithVivify|store.WithRecache) {
		res.State &^= store.Won
		r.unwanted = append(r.unwanted, store.Op{Verb: store.Delete, Key: op.Key, Options: store.Invalidate | store.WithCompare, Compare: res.CAS})
	}
}
