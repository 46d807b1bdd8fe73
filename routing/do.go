package routing

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/link"
)

var errTimeout = errors.New("timed out before it was sent to Redis")

// progress is the state of a Batch during Do. Each unfinished call is new, ready,
// delayed, unsized, in a part, or behind another in a transaction.
type progress struct {
	taken, unfinished int  // calls[taken:] are new
	news              bool // some calls have finished since Then last ran
	started, now      time.Duration
	deadline          time.Duration // of the calls that are first sent now

	parts, spare []*part
	fresh        int // parts[fresh:] are being filled

	ready, delayed []int32
	// unsized are reads that wait until some like them have shown their size.
	unsized               []int32
	samples, sampledBytes int
	timer                 *time.Timer
}

// part is the calls of a batch that go to one link.
type part struct {
	node    *node
	usual   bool // it takes any new call for its node that is not large
	guessed int  // the sizes of its replies that are only guessed
	link.Part
}

// Do runs the calls of b, once, and gives each its Reply within b.Timeout. They do
// not wait for one another, so a sick node fails only its own.
func (r *Router) Do(b *Batch) {
	if len(b.calls) == 0 {
		return
	}
	c := &b.caller
	c.Timeout, c.Room, c.Group, c.Pipelined, c.Begun = cmp.Or(b.Timeout, defaultTimeout), b.Room, b.Group, b.Pipelined, b.Begun
	c.Begin()
	b.now, b.samples, b.sampledBytes = link.Now(), 0, 0
	b.started = b.now

	r.callers.Enter()
	defer r.callers.Leave()
	for {
		r.dispatch(b)
		if !b.news {
			b.wait()
		}
		r.collect(b)
		if b.news && b.Then != nil {
			b.Then()
		}
		if b.news = false; b.unfinished == 0 && b.taken == len(b.calls) {
			return
		}
		b.now = link.Now()
		b.resume()
	}
}

// deadlineFrom returns the deadline of a call whose turn has come at now.
func (b *Batch) deadlineFrom(now time.Duration) time.Duration {
	if !b.Pipelined {
		now = b.started
	}
	return b.caller.DeadlineFrom(now)
}

// dispatch hands the ready calls and the new ones to their links.
func (r *Router) dispatch(b *Batch) {
	b.endCall()
	first, table := b.taken, r.table.Load()
	b.unfinished += len(b.calls) - first
	b.taken, b.fresh, b.deadline = len(b.calls), len(b.parts), b.deadlineFrom(b.now)
	for _, i := range b.ready {
		r.place(b, i, table)
	}
	b.ready = b.ready[:0]
	for i := first; i < len(b.calls); i++ {
		if !b.calls[i].is(joins | finished) {
			r.place(b, int32(i), table)
		}
	}
	r.submit(b, b.parts[b.fresh:])
}

// place adds call i, with those that join it, to a part. Or else it delays or ends it.
func (r *Router) place(b *Batch, i int32, table *table) {
	c, deadline := &b.calls[i], b.deadline
	var n *node
	var err error
	if d := c.more; d != nil {
		n, err, deadline = d.redirect, d.err, cmp.Or(d.deadline, deadline)
	}
	if b.now >= deadline {
		b.fail(c, cmp.Or(err, errTimeout))
		return
	}
	if n == nil {
		if n, err = table.owner(b.keyOf(c)); err != nil {
			b.detailOf(c).deadline, c.more.err = deadline, err
			r.requestRefresh()
			r.waitOut(b, i, &r.unowned)
			return
		}
	}
	if c.is(mayLag) {
		if n = r.nearest(b, c, n); n.replica {
			deadline = min(deadline, b.now+b.caller.Timeout/2) // The master gets the rest.
		}
	}
	if c.more != nil && c.more.barrier != nil {
		r.placeBarrier(b, i, n, deadline)
		return
	}
	if c.is(fetches) && !r.foresee(b, c) {
		b.detailOf(c).need = int(c.size)
		b.finish(c, NoRoom)
		return
	}
	cost := b.costOf(c)
	if c.next != 0 {
		cost += r.limitTransaction(b, c, n)
	}
	p := r.partFor(b, c, n, cost > link.LargeCost || c.is(guessed) && c.size > link.LargeCost, deadline)
	switch {
	case p == nil:
	case c.is(guessed) && p.guessed > 0 && p.guessed+int(c.size) > maxGuessed:
		b.unsized, p.Urgent = append(b.unsized, i), true
	default:
		r.add(b, p, i, cost)
	}
}

// costOf returns how much of a link's throttle c takes. It leaves out a reply whose size
// is only guessed, which the link adds when it sends the call.
func (b *Batch) costOf(c *call) int {
	cost := flow.CallCost + int(c.to-c.from)
	if !c.is(guessed | stores) {
		cost += int(c.size)
	}
	if c.is(hasLong) {
		cost += b.longBytes(c)
	}
	return cost
}

func (b *Batch) longBytes(c *call) (n int) {
	for _, arg := range b.longOf(c) {
		if n += len(arg.Data); arg.Hex {
			n += len(arg.Data)
		}
	}
	return n
}

// partFor returns the part that takes c to n. If n is down, it ends c and returns nil.
func (r *Router) partFor(b *Batch, c *call, n *node, large bool, deadline time.Duration) *part {
	if !large {
		for _, p := range b.parts[b.fresh:] {
			if p.node == n && p.usual && p.Deadline == deadline {
				return p
			}
		}
	}
	if !n.replica && r.isDown(b, c, n) {
		return nil
	}
	l, usual := n.links.LinkFor(large, c.is(writes), b.now)
	p := b.partOn(n, l, deadline)
	p.usual = usual
	return p
}

// isDown reports whether n has been down for longer than b would wait, and has
// then ended c.
func (r *Router) isDown(b *Batch, c *call, n *node) bool {
	err := n.links.Down.Open(b.now, b.caller.Timeout)
	if err != nil {
		n.links.Calls.Add(1)
		n.errors.Add(1)
		n.links.LinkFor(false, true, b.now) // which is the probe
		r.requestRefresh()
		b.fail(c, err)
	}
	return err != nil
}

// partOn returns a part for l that is being filled.
func (b *Batch) partOn(n *node, l *link.Link, deadline time.Duration) *part {
	for _, p := range b.parts[b.fresh:] {
		if p.Link == l && p.Deadline == deadline && !p.MayRide {
			return p
		}
	}
	return b.newPart(n, l, deadline)
}

func (b *Batch) newPart(n *node, l *link.Link, deadline time.Duration) *part {
	if len(b.spare) == 0 {
		b.spare = append(b.spare, new(part))
	}
	last := len(b.spare) - 1
	p := b.spare[last]
	b.spare, b.parts = b.spare[:last], append(b.parts, p)
	p.node, p.usual, p.guessed = n, false, 0
	p.Open(&b.caller, l, b.now, deadline)
	p.Era = b.Era
	return p
}

// submit gives new parts to their links, and writes those links that are idle.
func (r *Router) submit(b *Batch, fresh []*part) {
	b.caller.Expect(len(fresh))
	mustFlush := false
	for _, p := range fresh {
		mustFlush = p.Submit() || mustFlush
	}
	for _, p := range fresh {
		p.Reconsider()
	}
	if !mustFlush {
		return
	}
	r.callers.Gather()
	for _, p := range fresh {
		p.Flush()
	}
}

// wait returns when a part may be done or a delayed call is due.
func (b *Batch) wait() {
	if len(b.delayed) == 0 {
		<-b.caller.Woken()
		return
	}
	due := b.calls[b.delayed[0]].more.retryAt
	for _, i := range b.delayed {
		due = min(due, b.calls[i].more.retryAt)
	}
	if b.timer == nil {
		b.timer = time.NewTimer(due - b.now)
	} else {
		b.timer.Reset(due - b.now)
	}
	select {
	case <-b.caller.Woken():
		b.timer.Stop()
	case <-b.timer.C:
	}
}

// collect settles the calls of the parts that are done.
func (r *Router) collect(b *Batch) {
	waiting := b.parts[:0]
	for _, p := range b.parts {
		if !p.Done() {
			waiting = append(waiting, p)
			continue
		}
		if r.zones != nil {
			r.noteZone(b, p)
		}
		flawed := p.Answered == 0
		for i := range p.Exchanges {
			x := &p.Exchanges[i]
			if flawed = flawed || x.Flawed; i >= p.Answered || x.Flawed || x.Replies > 1 {
				r.unpack(b, p, i)
				continue
			}
			c := &b.calls[x.ID]
			if c.values = p.Values(i); p.node.replica && r.doubtsMiss(b, x.ID) {
				continue
			}
			r.learn(b, c, int(x.Size))
			b.finish(c, Answered)
		}
		if !flawed {
			p.node.refusing.Succeed()
		}
		if p.guessed > 0 {
			b.ready, b.unsized = append(b.ready, b.unsized...), b.unsized[:0]
		}
		p.Close()
		b.spare = append(b.spare, p)
	}
	b.parts = waiting
}

// resume makes the delayed calls that are due ready.
func (b *Batch) resume() {
	b.delayed = slices.DeleteFunc(b.delayed, func(i int32) bool {
		due := b.calls[i].more.retryAt <= b.now
		if due {
			b.ready = append(b.ready, i)
		}
		return due
	})
}

// fail ends c, which has not run.
func (b *Batch) fail(c *call, cause error) {
	b.detailOf(c).err = cause
	b.finish(c, NotRun)
}

// finish ends c. The calls that still join it have changed nothing.
func (b *Batch) finish(c *call, outcome Outcome) {
	for b.news = true; ; c, outcome = &b.calls[c.next], Unjoined {
		c.outcome = outcome
		c.traits |= finished
		if b.unfinished--; c.next == 0 {
			return
		}
	}
}
