package routing

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"time"
)

var errTimeout = errors.New("timed out before it was sent to Redis")

// progress is the state of a Batch during Do. Each unfinished call is ready,
// delayed, unsized, in a sub-batch, or waiting behind another on its key.
type progress struct {
	chained, unfinished int
	news                bool // some calls have finished since Then last ran
	started, timeout    time.Duration

	ready, delayed []*call
	// unsized are reads that wait until some like them have shown their size.
	unsized               []*call
	samples, sampledBytes int

	sent, spare []*subBatch
	latest      []*call // a hash table of the last call on each key
	timer       *time.Timer
}

// Do runs the calls of b, once, and gives each its Reply within b.Timeout.
// Calls on one key run in order. Those on different keys do not wait for one
// another, so a sick node fails only its own.
func (r *Router) Do(b *Batch) {
	if len(b.calls) == 0 {
		return
	}
	if b.wake == nil {
		b.wake = make(chan struct{}, 1)
	}
	b.chained, b.samples, b.sampledBytes = 0, 0, 0
	b.chain(r.seed)
	now := r.now()
	b.started, b.timeout = now, cmp.Or(b.Timeout, defaultTimeout)
	b.late.Store(false)
	b.shed.Store(false)

	r.callers.Add(1)
	defer r.callers.Add(-1)
	for {
		r.dispatch(b, now)
		if !b.news {
			b.wait(now)
		}
		r.collect(b)
		if b.news && b.Then != nil {
			b.Then()
			b.chain(r.seed)
		}
		if b.news = false; b.unfinished == 0 {
			return
		}
		now = r.now()
		b.resume(now)
	}
}

// deadlineFrom returns the deadline of a call whose turn has come at now.
func (b *Batch) deadlineFrom(now time.Duration) time.Duration {
	if !b.Pipelined {
		now = b.started
	}
	// The watchdog may notice a deadline up to one tick late.
	return now + b.timeout - min(tick, b.timeout/10)
}

// dispatch hands the ready calls to their links.
func (r *Router) dispatch(b *Batch, now time.Duration) {
	table, first, deadline := r.table.Load(), len(b.sent), b.deadlineFrom(now)
	for _, c := range b.ready {
		c.deadline = cmp.Or(c.deadline, deadline)
		if now >= c.deadline {
			b.fail(c, cmp.Or(c.reply.Err, errTimeout))
		} else if b.only != nil {
			b.subBatchFor(b.only, c, first, now).add(c)
		} else if n := r.route(b, c, table, now); n != nil {
			r.assign(b, c, n, first, now)
		}
	}
	b.ready = emptied(b.ready)
	r.submit(b, b.sent[first:], now)
}

// route returns the node for c, or nil if c has been delayed or has failed.
func (r *Router) route(b *Batch, c *call, table *table, now time.Duration) *node {
	n, err := c.redirect, error(nil)
	if n == nil {
		n, err = table.owner(b.keyOf(c))
	}
	if err != nil {
		c.reply = Reply{Outcome: NotRun, Err: err}
		r.requestRefresh()
		r.waitOut(b, c, &r.unowned)
		return nil
	}
	if err := n.down.Open(now, b.timeout); err != nil {
		n.stats.calls.Add(1)
		n.stats.errors.Add(1)
		n.link(smallLane, now) // which is the probe
		r.requestRefresh()
		b.fail(c, err)
		return nil
	}
	return n
}

// assign adds c, with the calls that can join it, to a sub-batch for n.
func (r *Router) assign(b *Batch, c *call, n *node, first int, now time.Duration) {
	if c.near.barrier != nil {
		b.assignBarrier(c, n, first, now)
		return
	}
	r.estimate(b, c)
	if !b.foresee(c) {
		c.reply = Reply{Outcome: NoRoom, Need: c.expected}
		b.finish(c)
		return
	}
	r.formRun(b, c, n, now)
	s := b.subBatchFor(n.linkFor(c, now), c, first, now)
	if c.guessed && s.guessed > 0 && s.guessed+c.expected > maxGuessed {
		b.unsized, s.urgent = append(b.unsized, c), true
		return
	}
	s.add(c)
}

// subBatchFor returns the sub-batch among b.sent[first:] that takes c to l, and
// adds it if need be.
func (b *Batch) subBatchFor(l *link, c *call, first int, now time.Duration) *subBatch {
	for _, s := range b.sent[first:] {
		if s.link == l && s.deadline == c.deadline && !s.mayRide {
			return s
		}
	}
	if len(b.spare) == 0 {
		b.spare = append(b.spare, newSubBatch(b))
	}
	last := len(b.spare) - 1
	s := b.spare[last]
	b.spare, b.sent = b.spare[:last], append(b.sent, s)
	s.link, s.queuedAt, s.deadline = l, now, c.deadline
	return s
}

// submit queues new sub-batches, and writes those whose links are idle.
func (r *Router) submit(b *Batch, fresh []*subBatch, now time.Duration) {
	b.pending.Add(int32(len(fresh)))
	mustFlush := false
	for _, s := range fresh {
		s.mustFlush = s.link.submit(s)
		mustFlush = mustFlush || s.mustFlush
	}
	if b.shed.Load() {
		for _, s := range fresh {
			s.link.reconsider(s, now)
		}
	}
	if !mustFlush {
		return
	}
	// Under load, let every runnable caller queue its calls first, so that one
	// system call carries them all. A lone caller has nobody to wait for.
	if r.callers.Load() > 1 {
		runtime.Gosched()
	}
	for _, s := range fresh {
		if s.mustFlush {
			s.link.flush()
		}
	}
}

// wait returns when a sub-batch may be done or a delayed call is due.
func (b *Batch) wait(now time.Duration) {
	if len(b.delayed) == 0 {
		<-b.wake
		return
	}
	due := slices.MinFunc(b.delayed, func(x, y *call) int { return cmp.Compare(x.retryAt, y.retryAt) })
	if b.timer == nil {
		b.timer = time.NewTimer(due.retryAt - now)
	} else {
		b.timer.Reset(due.retryAt - now)
	}
	select {
	case <-b.wake:
		b.timer.Stop()
	case <-b.timer.C:
	}
}

// collect settles the calls of the sub-batches that are done.
func (r *Router) collect(b *Batch) {
	waiting := b.sent[:0]
	for _, s := range b.sent {
		if !s.done.Load() {
			waiting = append(waiting, s)
			continue
		}
		if !s.refused && s.answered > 0 {
			s.link.node.refusing.Succeed()
		}
		for _, c := range s.calls {
			c.deadline = s.deadline
			r.settleRun(b, c, s.link)
		}
		if s.guessed > 0 {
			b.ready, b.unsized = append(b.ready, b.unsized...), emptied(b.unsized)
		}
		s.recycle()
		b.spare = append(b.spare, s)
	}
	b.sent = waiting
}

// resume makes the delayed calls that are due ready.
func (b *Batch) resume(now time.Duration) {
	b.delayed = slices.DeleteFunc(b.delayed, func(c *call) bool {
		if c.retryAt <= now {
			b.ready = append(b.ready, c)
		}
		return c.retryAt <= now
	})
}
