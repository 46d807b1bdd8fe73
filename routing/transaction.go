package routing

import (
	"iter"

	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
)

// Join puts the current call in one transaction with call i, right behind it. That
// must be a call on the same key, made since Do or Then began, which no other has
// joined. If it fails, this one may have run all the same.
//
// A plain pipeline would not keep the order: Redis may decline one call, with
// LOADING or ASK, and run the next. In a transaction such an answer discards them
// all. What is left is an error within EXEC. For a script that is unknown, or whose
// key has left a migrating slot, every later call of the same script fails too, but
// another command would not. So a transaction's writes must all use one script, or
// none. Reads must come only after them, where they can be dropped and sent again.
func (b *Batch) Join(i int) {
	b.calls[i].next = int32(len(b.calls) - 1)
	b.last().traits |= joins
}

// members yields head and the calls that join it.
func (b *Batch) members(head *call) iter.Seq[*call] {
	return func(yield func(*call) bool) {
		for c := head; yield(c) && c.next != 0; {
			c = &b.calls[c.next]
		}
	}
}

// limitTransaction returns the cost of the calls that join head. It ends the
// transaction before a read that is large, of unknown size or without room.
func (r *Router) limitTransaction(b *Batch, head *call, n *node) (cost int) {
	refused := n.noTransactions.Open(b.now, 0) != nil
	for last := head; last.next != 0; {
		c := &b.calls[last.next]
		fits := !refused
		if fits && c.is(fetches) {
			if r.estimate(b, c); last.is(stores) {
				c.size, c.traits = last.size, c.traits&^guessed
			}
			fits = !c.is(guessed) && c.size <= link.LargeCost && b.findRoom(c)
		}
		if !fits {
			last.next = 0
			b.finish(c, Unjoined)
			break
		}
		cost += b.costOf(c)
		last = c
	}
	return cost
}

// declined reports whether c has not run, for a reason that a retry may cure.
func declined(c *call) bool {
	return c.outcome == NotRun || c.outcome == Refused && remedies[refusal.Of(c.more.err)] != giveUp
}

// settleTransaction finishes or retries call i and those that join it. It ends a
// call without a retry if a write behind it may have run.
func (r *Router) settleTransaction(b *Batch, i int32, p *part) {
	var lastWrite *call
	for c := range b.members(&b.calls[i]) {
		if c.is(writes) && !declined(c) {
			lastWrite = c
		}
	}
	deadline := p.Deadline
	for c := &b.calls[i]; c.next != 0; c = &b.calls[i] {
		if c == lastWrite {
			lastWrite = nil
		}
		if lastWrite == nil && c.outcome != Answered {
			break
		}
		if c.outcome != Answered {
			p.node.errors.Add(1)
		}
		if c.outcome == Refused {
			if remedy, _ := p.node.refused(c.more.err); remedy != giveUp {
				c.outcome = NotRun
			}
		}
		i, c.next, deadline = c.next, 0, 0
		b.finish(c, c.outcome)
	}
	if c := &b.calls[i]; c.outcome == Answered || c.outcome == NoRoom {
		b.finish(c, c.outcome)
		return
	}
	if deadline == 0 {
		deadline = b.deadlineFrom(link.Now())
	}
	b.calls[i].more.deadline = deadline
	r.settle(b, i, p.node)
}

// refuseTransactions has calls go to n alone for a while.
func (n *node) refuseTransactions(cause error) {
	now := link.Now()
	n.noTransactions.Fail(now, now, cause)
}
