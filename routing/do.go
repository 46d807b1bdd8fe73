package routing

import (
	"bytes"
	"cmp"
	"errors"
	"hash/maphash"
	"math/bits"
	"runtime"
	"slices"
	"time"
)

var (
	errTimeout     = errors.New("timed out before it was sent to Redis")
	errAfterFailed = errors.New("an earlier request on this key failed")
)

// progress is the state of a Batch during Do. Each unfinished call is ready,
// delayed, in a part, or waiting behind another on its key.
type progress struct {
	unfinished int
	deadline   time.Duration
	// lastRetry is somewhat before the deadline. A write that was sent later
	// than that could turn a clean refusal into an unknown outcome.
	lastRetry time.Duration

	ready, delayed []*call
	sent, spare    []*part
	latest         []*call // a hash table of the last call on each key
	timer          *time.Timer
}

// Do runs the calls of b, once, and gives each its Reply within b.Timeout.
// Calls on one key run in order. Those on different keys do not wait for one
// another, so a sick node fails only its own.
func (r *Router) Do(b *Batch) {
	if len(b.calls) == 0 {
		return
	}
	b.endCall()
	if b.wake == nil {
		b.wake = make(chan struct{}, 1)
	}
	now := r.now()
	timeout := cmp.Or(b.Timeout, defaultTimeout)
	// The watchdog may notice a deadline up to one tick late.
	b.deadline = now + timeout - min(tick, timeout/10)
	b.lastRetry = b.deadline - timeout/10
	b.chain(r.seed)

	r.callers.Add(1)
	defer r.callers.Add(-1)
	for {
		r.dispatch(b, now)
		if b.unfinished == 0 {
			return
		}
		b.wait(now)
		r.collect(b)
		if b.unfinished == 0 {
			return
		}
		now = r.now()
		b.resume(now)
	}
}

// chain makes the first call on each key ready, and queues the others behind it.
func (b *Batch) chain(seed maphash.Seed) {
	b.unfinished = len(b.calls)
	size := 2 << bits.Len(uint(len(b.calls)))
	b.latest = slices.Grow(b.latest, size)[:size]
	for i := range b.calls {
		c := &b.calls[i]
		key := b.keyOf(c)
		c.hash = maphash.Bytes(seed, key)
		at := c.hash % uint64(len(b.latest))
		for b.latest[at] != nil && (b.latest[at].hash != c.hash || !bytes.Equal(b.keyOf(b.latest[at]), key)) {
			at = (at + 1) % uint64(len(b.latest))
		}
		if before := b.latest[at]; before != nil {
			before.next, c.twin = c, b.sameRead(before, c)
		} else {
			b.ready = append(b.ready, c)
		}
		b.latest[at] = c
	}
	b.latest = emptied(b.latest)
}

// sameRead reports whether c can share the reply to before. Otherwise one get
// that names a huge item a thousand times would make Redis buffer every copy.
func (b *Batch) sameRead(before, c *call) bool {
	return !before.write && !c.write && c.long.from == c.long.to &&
		bytes.Equal(b.frames[before.frames.from:before.frames.to], b.frames[c.frames.from:c.frames.to])
}

// dispatch hands the ready calls to their links.
func (r *Router) dispatch(b *Batch, now time.Duration) {
	table := r.table.Load()
	first := len(b.sent)
	for _, c := range b.ready {
		if now >= b.deadline {
			c.reply = Reply{Outcome: NotRun, Err: cmp.Or(c.reply.Err, errTimeout)}
			b.finish(c)
			continue
		}
		if b.only != nil {
			b.partFor(b.only, first, now).add(c)
			continue
		}
		n := c.redirect
		if n == nil {
			var err error
			if n, err = table.owner(b.keyOf(c)); err != nil {
				c.reply = Reply{Outcome: NotRun, Err: err}
				r.requestRefresh()
				r.retry(b, c, backoff(c.tries))
				continue
			}
		}
		b.partFor(n.linkFor(c, now), first, now).add(c)
	}
	b.ready = emptied(b.ready)

	parts := b.sent[first:]
	b.pending.Add(int32(len(parts)))
	mustFlush := false
	for _, p := range parts {
		p.mustFlush = p.link.submit(p)
		mustFlush = mustFlush || p.mustFlush
	}
	if !mustFlush {
		return
	}
	// Under load, let every runnable caller queue its part first, so that one
	// system call carries them all. A lone caller has nobody to wait for.
	if r.callers.Load() > 1 {
		runtime.Gosched()
	}
	for _, p := range parts {
		if p.mustFlush {
			p.link.flush()
		}
	}
}

// partFor returns the part for l among b.sent[first:], and adds it if need be.
func (b *Batch) partFor(l *link, first int, now time.Duration) *part {
	for _, p := range b.sent[first:] {
		if p.link == l {
			return p
		}
	}
	if len(b.spare) == 0 {
		b.spare = append(b.spare, &part{batch: b})
	}
	last := len(b.spare) - 1
	p := b.spare[last]
	b.spare, b.sent = b.spare[:last], append(b.sent, p)
	p.link, p.queuedAt = l, now
	return p
}

// wait returns when a part may be done or a delayed call is due.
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

// collect settles the calls of the parts that are done.
func (r *Router) collect(b *Batch) {
	waiting := b.sent[:0]
	for _, p := range b.sent {
		if !p.done.Load() {
			waiting = append(waiting, p)
			continue
		}
		for _, c := range p.calls {
			r.settle(b, c, p.link)
		}
		p.recycle()
		b.spare = append(b.spare, p)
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

// finish makes the reply of c final, and decides on the calls behind it.
func (b *Batch) finish(c *call) {
	for b.unfinished--; c.next != nil; b.unfinished-- {
		switch outcome := c.reply.Outcome; {
		case c.next.twin || outcome == NotRun:
			c.next.reply = c.reply
		case outcome == Unknown:
			// The write may still be on its way, and must not be overtaken.
			c.next.reply = Reply{Outcome: NotRun, Err: errAfterFailed}
		case outcome == NoRoom:
			c.next.reply = Reply{Outcome: NoRoom}
		default:
			b.ready = append(b.ready, c.next)
			return
		}
		c = c.next
	}
}
