package pool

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

const (
	// maxPooledOps bounds the batches whose scratch space is kept for reuse.
	maxPooledOps = 4096
	// A batch gets one more second for every bulk bytes of large values that it fetches.
	bulk = 4 << 20
)

// TimeFor returns how much longer a batch may take for moving so many bytes.
func TimeFor(bytes int) time.Duration { return time.Duration(bytes) * (time.Second / bulk) }

var (
	errBehind  = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)
	errTimeout = fmt.Errorf("%w: the batch ran out of time", store.ErrUnavailable)
)

// track is how far one operation has come. It is done once it has a status.
type track struct {
	way
	hash     uint64
	family   flow.Family
	previous int   // the operation before it on its key, or -1
	part     *part // that carries it in this round
}

// trip carries one batch through its rounds, and is then reused. Most batches
// take one round.
type trip struct {
	pool   *Pool
	only   *server // or nil for each key's own
	batch  *store.Batch
	tracks []track
	latest []int32 // a hash table of the last operation on each key, plus one
	open   []*part // for each link, the part that is being filled
	parts  []*part // of this round
	spare  []*part

	unsettled atomic.Int32
	progress  atomic.Int64  // when a server last answered a part
	fetched   atomic.Int64  // the bytes of this round's large values
	excused   time.Duration // for those of all rounds
	// woken gets a signal when the round has settled, and when the alarm rings. The
	// alarm is set once for many trips, so either may be stale.
	woken   chan struct{}
	alarm   *time.Timer
	ringsAt atomic.Int64 // 0 if it is not set
	// unwanted gives back the leases that reads took without asking for them.
	unwanted []store.Op
}

// Do runs those of b.Ops that have no status yet, as a store does, but within
// timeout. Their keys and verbs must be valid. With b.Pipelined, the time counts
// anew from each reply. It returns the time that it added for large values.
//
// A read that finds no room is Deferred even if it has touched the item.
func (p *Pool) Do(b *store.Batch, timeout time.Duration) time.Duration { return p.do(nil, b, timeout) }

// DoOn is Do on the server with that index, wherever the keys belong.
func (p *Pool) DoOn(server int, b *store.Batch, timeout time.Duration) {
	p.do(p.servers[server], b, timeout)
}

func (p *Pool) do(only *server, b *store.Batch, timeout time.Duration) time.Duration {
	p.callers.Enter()
	defer p.callers.Leave()
	t, ok := p.trips.Get().(*trip)
	if !ok {
		t = &trip{pool: p, open: make([]*part, p.links), woken: make(chan struct{}, 1)}
		t.alarm = time.AfterFunc(timeout, func() {
			t.ringsAt.Store(0)
			signal(t.woken)
		})
	}
	start := now()
	t.only, t.excused = only, 0
	t.do(b, start, start+timeout)
	if len(t.unwanted) > 0 {
		// If this fails, the lease ends with the item.
		if b.Pipelined {
			start = now()
		}
		t.do(&store.Batch{Ops: t.unwanted, Terms: store.Terms{Namespace: b.Namespace}}, now(), start+timeout+t.excused)
		t.unwanted = nil
	}
	excused := t.excused
	if t.batch = nil; cap(t.tracks) <= maxPooledOps {
		p.trips.Put(t)
	}
	return excused
}

func (t *trip) do(b *store.Batch, at, deadline time.Duration) {
	t.batch = b
	timeout := deadline - at
	for left := t.admit(); left > 0; at = now() {
		left = t.plan(at >= deadline)
		if len(t.parts) == 0 {
			continue
		}
		t.unsettled.Store(int32(len(t.parts)))
		for _, p := range t.parts {
			p.link.submit(p, b.Namespace, at, deadline)
		}
		// A silent server takes all the time that it is given. Some is held back,
		// so that the keys of the others still get their next rounds.
		wait := deadline - at
		if left > 0 {
			wait -= wait / 10
		}
		t.await(at, wait)
		excused := TimeFor(int(t.fetched.Swap(0)))
		if deadline, t.excused = deadline+excused, t.excused+excused; b.Pipelined {
			deadline = max(deadline, time.Duration(t.progress.Load())+timeout)
		}
		if t.collect(); left == 0 {
			return
		}
	}
}

// admit finds each operation's link, chains those that share a key, and returns
// how many are to run.
func (t *trip) admit() (n int) {
	ops := t.batch.Ops
	t.tracks = slices.Grow(t.tracks[:0], len(ops))[:len(ops)]
	size := 2 << bits.Len(uint(len(ops)))
	t.latest = slices.Grow(t.latest[:0], size)[:size]
	clear(t.latest)
	for i := range ops {
		op := &ops[i]
		if op.Result.Status != 0 {
			continue
		}
		s := t.only
		if s == nil {
			s = t.pool.serverOf(op.Key)
		}
		w, err := s.choose(op)
		if s.gone.Load() {
			err = lost(op, false, errGivenUp)
		}
		if err != nil {
			refuse(op, err)
			continue
		}
		hash := maphash.Bytes(t.pool.seed, op.Key)
		at := int(hash & uint64(size-1))
		for t.latest[at] != 0 && string(ops[t.latest[at]-1].Key) != string(op.Key) {
			at = (at + 1) & (size - 1)
		}
		t.tracks[i] = track{way: w, hash: hash, family: flow.FamilyOf("", op.Key), previous: int(t.latest[at]) - 1}
		t.latest[at] = int32(i + 1)
		n++
	}
	return n
}

func refuse(op *store.Op, cause error) {
	switch {
	case !errors.Is(cause, errKey):
		fail(op, cause)
	case op.Verb == store.Set || op.Options.Has(store.WithVivify):
		fail(op, fmt.Errorf("%w: %w", store.ErrRefused, cause))
	default:
		op.Result.Status = store.NotFound
	}
}

// plan puts into parts each operation that may go in this round, and returns how
// many must wait for another.
func (t *trip) plan(late bool) (left int) {
	for i := range t.batch.Ops {
		op, tr := &t.batch.Ops[i], &t.tracks[i]
		if op.Result.Status != 0 {
			continue
		}
		var p *part
		if tr.previous >= 0 {
			var may bool
			if p, may = t.follow(op, tr); !may {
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
			cost += t.expect(tr)
		}
		if p == nil {
			p = t.partFor(tr.link)
		}
		tr.part = p
		p.add(op, tr.uses, i, cost)
	}
	return left
}

// expect returns the likely size of a value. Unlike Redis, memcached does not copy
// the replies that wait, so a low guess about new keys costs it no memory.
func (t *trip) expect(tr *track) int {
	size, sure := t.pool.sizes.Expect(tr.family, tr.hash)
	if !sure && size == flow.Guess {
		return 4 << 10
	}
	return size
}

func returnsValue(op *store.Op) bool { return op.Verb == store.Get && op.Options.Has(store.WantValue) }

// follow reports whether op is to be sent now, given the operation before it on
// its key, and in which part if that matters. If not, op either waits for another
// round, or has just got its result from that operation's.
func (t *trip) follow(op *store.Op, tr *track) (*part, bool) {
	before := &t.batch.Ops[tr.previous]
	switch res := &before.Result; {
	case res.Status == 0:
		// Send it now only in the same part as the operation before it, since order holds only
		// within a part. And not behind a read, whose value may find no room.
		p := t.tracks[tr.previous].part
		return p, p != nil && p.link == tr.link && !returnsValue(before) && p.cost+len(op.Value) < 4*maxPartCost
	case res.Status == store.Deferred:
		op.Result.Status = store.Deferred
	case errors.Is(res.Err, store.ErrOutcomeUnknown) || errors.Is(res.Err, store.ErrUnavailable):
		fail(op, errBehind) // The earlier write may still be on its way.
	case before.Options == op.Options && !before.Writes() && !op.Writes() && res.State == 0 && !op.Options.Has(store.WantAccess):
		op.Result = *res
		if n, room := len(res.Value), t.batch.Room; n > 0 && n < ownFrom && room != nil && !room.Reserve(n) {
			op.Result = store.Result{Status: store.Deferred, Size: n}
		}
	default:
		return nil, true
	}
	return nil, false
}

func (t *trip) partFor(l *link) *part {
	p := t.open[l.id]
	if p != nil && p.cost < maxPartCost {
		return p
	}
	follows := p != nil
	if last := len(t.spare) - 1; last >= 0 {
		p, t.spare = t.spare[last], t.spare[:last]
	} else {
		p = new(part)
	}
	p.link, p.trip, p.room, p.follows = l, t, t.batch.Room, follows
	t.open[l.id], t.parts = p, append(t.parts, p)
	return p
}

// landed is called once for each part of a round.
func (t *trip) landed() {
	if t.unsettled.Add(-1) == 0 {
		signal(t.woken)
	}
}

// await returns once every part of the round is settled, by its link or by a recall.
func (t *trip) await(from, wait time.Duration) {
	for at := from; t.unsettled.Load() > 0; at = now() {
		if t.batch.Pipelined {
			from = max(from, time.Duration(t.progress.Load()))
		}
		until := from + wait + TimeFor(int(t.fetched.Load()))
		if at >= until {
			for _, p := range t.parts {
				p.link.recall(p)
			}
			return
		}
		if set := time.Duration(t.ringsAt.Load()); set == 0 || set > until {
			t.ringsAt.Store(int64(until))
			t.alarm.Reset(until - at)
		}
		if <-t.woken; t.unsettled.Load() == 0 {
			return
		}
	}
}

// collect gives the operations of this round their results.
func (t *trip) collect() {
	for _, p := range t.parts {
		for i := range p.requests {
			index := p.requests[i].index
			op := &t.batch.Ops[index]
			if i < p.answered {
				t.take(op, &t.tracks[index], &p.requests[i].op.Result)
			} else {
				fail(op, lost(op, p.sent, p.cause))
			}
		}
		if t.open[p.link.id] = nil; !p.recalled {
			p.reset()
			t.spare = append(t.spare, p)
		}
	}
	clear(t.parts)
	t.parts = t.parts[:0]
}

func (t *trip) take(op *store.Op, tr *track, from *store.Result) {
	res := &op.Result
	*res = *from
	if n := len(res.Value); res.Value != nil && n < ownFrom {
		res.Value = t.batch.Alloc(n)
		copy(res.Value, from.Value)
	}
	if op.Verb <= store.Set && res.Size > 0 {
		t.pool.sizes.Learn(tr.family, tr.hash, res.Size)
	}
	// Any mg takes the lease of a stale item. Kept, it would stop the server's own
	// clients from ever filling the item again.
	if res.State.Has(store.Won) && !op.Options.Has(store.Leases|store.WithVivify|store.WithRecache) {
		res.State &^= store.Won
		t.unwanted = append(t.unwanted, t.pool.Unlease(op.Key, res.CAS))
	}
}
