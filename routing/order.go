package routing

import (
	"bytes"
	"errors"
	"hash/maphash"
	"math/bits"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/refusal"
)

// Redis serves nobody else during a transaction, so a run has bounds.
const (
	maxRunCalls = 256
	maxRunCost  = 1 << 20
)

var errAfterFailed = errors.New("an earlier request on this key failed")

// chain takes in the calls that were added since it last ran. It makes the
// first on each key ready, and queues the others behind it.
func (b *Batch) chain(seed maphash.Seed) {
	calls := b.calls[b.chained:]
	if len(calls) == 0 {
		return
	}
	b.endCall()
	b.chained = len(b.calls)
	b.unfinished += len(calls)
	size := 2 << bits.Len(uint(len(calls)))
	b.latest = slices.Grow(b.latest, size)[:size]
	for _, c := range calls {
		key := b.keyOf(c)
		c.hash = maphash.Bytes(seed, key)
		at := int(c.hash & uint64(size-1))
		for b.latest[at] != nil && (b.latest[at].hash != c.hash || !bytes.Equal(b.keyOf(b.latest[at]), key)) {
			at = (at + 1) & (size - 1)
		}
		if before := b.latest[at]; before != nil {
			before.next, c.repeatsRead = c, b.sameRead(before, c)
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

// cost is what c takes of a link's throttle, but for a reply that is only guessed.
func (c *call) cost() int {
	cost := flow.CallCost + c.frames.to - c.frames.from + c.longBytes
	if !c.guessed {
		cost += c.expected
	}
	return cost
}

// formRun decides how many of the calls behind head travel with it.
//
// A plain pipeline would not do: Redis may decline one call, with LOADING or
// ASK, and run the next. In a transaction such an answer discards them all.
// What is left is an error within EXEC. For a script that is unknown, or whose
// key has left a migrating slot, every later call of the same script fails too,
// but another command would not. So a run's writes all use one script, or none.
// Reads come only after them, where they can be dropped and sent again.
func (r *Router) formRun(b *Batch, head *call, n *node, now time.Duration) {
	head.joined, head.runCost = 0, head.cost()
	if head.next == nil || head.alone || !head.write || n.noTransactions.Open(now, 0) != nil {
		return
	}
	for last := head; head.joined < maxRunCalls-1; last = last.next {
		c := last.next
		if c == nil || !c.joins || c.repeatsRead || c.write && (!last.write || c.script != head.script) {
			return
		}
		if r.estimate(b, c); c.fetches && last.stores {
			c.expected, c.guessed = last.size, false
		}
		if c.guessed || head.runCost+c.cost() > maxRunCost || !b.foresee(c) {
			return
		}
		head.joined++
		head.runCost += c.cost()
	}
}

// run yields head and the calls that travel with it.
func (c *call) run(yield func(*call) bool) {
	for left := c.joined; yield(c) && left > 0; left-- {
		c = c.next
	}
}

// mayHaveWritten reports whether c can no longer be passed by an earlier call.
func (c *call) mayHaveWritten() bool {
	declined := c.reply.Outcome == NotRun || c.reply.Outcome == Refused && remedies[refusal.Of(c.reply.Err)] != giveUp
	return c.write && !declined
}

// settleRun finishes or retries head, and the calls that came back with it.
func (r *Router) settleRun(b *Batch, head *call, l *link) {
	if head.joined == 0 {
		r.settle(b, head, l)
		return
	}
	var lastWrite, last *call
	for c := range head.run {
		if last = c; c.mayHaveWritten() {
			lastWrite = c
		}
	}
	if head.discarded && lastWrite != nil {
		// The reason may hold for one call only, or only in a transaction.
		for c := range head.run {
			c.alone, c.reply = true, Reply{}
		}
		b.ready = append(b.ready, head)
		return
	}
	c := head
	for ; c != last && (lastWrite != nil || c.reply.Outcome == Answered); c = c.next {
		if c == lastWrite {
			if lastWrite = nil; c.reply.Outcome != Answered {
				break
			}
		}
		r.settleOvertaken(b, c, l.node)
	}
	// Those after c have changed nothing, and go again when c has finished.
	c.deadline = head.deadline
	if c != head {
		c.deadline = b.deadlineFrom(r.now())
	}
	r.settle(b, c, l)
}

// settleOvertaken ends a call of a run whose next call needs no sending. If it
// was declined it stays undone, since a later write has run.
func (r *Router) settleOvertaken(b *Batch, c *call, from *node) {
	if c.reply.Outcome == Answered {
		r.learn(b, c)
	} else {
		from.stats.errors.Add(1)
	}
	if c.reply.Outcome == Refused {
		if remedy, _ := from.refused(c.reply.Err); remedy != giveUp {
			c.reply.Outcome = NotRun
		}
	}
	c.finished = true
	b.unfinished--
	b.news = true
}

// fail ends c, which has not run.
func (b *Batch) fail(c *call, cause error) {
	c.reply = Reply{Outcome: NotRun, Err: cause}
	b.finish(c)
}

// finish makes the reply of c final, and decides on the calls behind it.
func (b *Batch) finish(c *call) {
	b.news = true
	for ; ; c = c.next {
		c.finished = true
		b.unfinished--
		switch outcome := c.reply.Outcome; {
		case c.next == nil:
			return
		case c.next.repeatsRead || outcome == NotRun:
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
	}
}
