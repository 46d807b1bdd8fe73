package routing

import (
	"errors"
	"time"

	"github.com/redcouch/redcouch/store/redis/near"
)

// Package near explains fills, barriers and feeds. The methods that take or
// return its types are for this module's Redis store alone.

var (
	errUnproven   = errors.New("the connection cannot vouch for its cached items")
	errRideFailed = errors.New("the call that stood in for a barrier was refused")
)

// nearCall is what a fill or a barrier has besides a call's own.
type nearCall struct {
	barrier  *near.Feed // whose entries the call vouches for
	prelude  span       // in Batch.frames: the two commands that go before a fill
	tracking near.Tracking
	filling  bool // the prelude is under way
}

// NearFill is Read for one command, which Redis is to track if it can.
//
// It needs no transaction. Tracking begins with PTTL, so a write between that
// and the read sends an invalidation.
func (b *Batch) NearFill(prefix string, key []byte) int {
	i := b.Read(prefix, key)
	c := b.last()
	b.frames = append(b.frames, "*3\r\n$6\r\nCLIENT\r\n$7\r\nCACHING\r\n$3\r\nYES\r\n*2\r\n$4\r\nPTTL\r\n"...)
	b.frames = appendBulk(b.frames, b.keyOf(c))
	c.near.prelude, c.frames.from = span{c.frames.from, len(b.frames)}, len(b.frames)
	return i
}

// NearTracking returns what fill i, which was answered, has learned.
func (b *Batch) NearTracking(i int) near.Tracking { return b.calls[i].near.tracking }

// NearBarrier returns the index of a barrier for an entry of feed, under the
// Redis key prefix+key, which must have no unfinished call. Entries share a
// barrier that has yet to leave. It is Refused if the keys are to be read anew.
func (b *Batch) NearBarrier(prefix string, key []byte, feed *near.Feed) int {
	if len(b.barriers) > 0 && b.barriers[0] < b.chained {
		b.barriers = b.barriers[:0]
	}
	for _, i := range b.barriers {
		if b.calls[i].near.barrier == feed {
			return i
		}
	}
	// A master that was deposed still answers PING.
	i := b.Read(prefix, key)
	b.Command("PTTL", 0)
	b.Expect(0)
	if b.last().near.barrier = feed; !feed.PerKey {
		b.barriers = append(b.barriers, i)
	}
	return i
}

// assignBarrier sends c over the link that its entries came from.
func (b *Batch) assignBarrier(c *call, n *node, first int, now time.Duration) {
	feed := c.near.barrier
	for l := range n.links() {
		if l.feed.Load() != feed || l.bypassed.Load() {
			continue
		}
		c.runCost = c.cost()
		if feed.PerKey || c.alone {
			b.subBatchFor(l, c, first, now).add(c)
			return
		}
		s := b.subBatchFor(l, c, len(b.sent), now)
		s.add(c)
		s.mayRide = true
		return
	}
	b.refuseBarrier(c)
}

// settleBarrier never follows a redirect: no other connection can vouch.
func (r *Router) settleBarrier(b *Batch, c *call, from *node) {
	switch reply := c.reply; {
	case reply.Outcome == Answered:
		b.finish(c)
	case errors.Is(reply.Err, errRideFailed):
		c.alone = true
		b.ready = append(b.ready, c)
	case errors.Is(reply.Err, errOverloaded), reply.Outcome == NotRun && r.now() >= c.deadline:
		from.stats.errors.Add(1)
		b.finish(c)
	default:
		r.requestRefresh()
		b.refuseBarrier(c)
	}
}

func (b *Batch) refuseBarrier(c *call) {
	c.near.barrier.Drop()
	c.reply = Reply{Outcome: Refused, Err: errUnproven}
	b.finish(c)
}

// ride decides whether the barrier that is all of s need be sent. Any command
// with a key does as well, if it leaves in the same write: s was waiting before
// that write began. The barrier then shares the fate of the reply before it.
func (l *link) ride(s *subBatch) bool {
	rides := s.mayRide && l.keyed
	if rides {
		s.copied = len(s.segments)
	}
	l.keyed = s.batch.only == nil
	return rides
}

// endRides gives a reply to the barriers that ride on the one which has just ended.
func (l *link) endRides(now time.Duration) (err error) {
	for err == nil && l.unanswered.len() > 0 && l.unanswered.all()[0].rides {
		sent := &l.unanswered.all()[0]
		if sent.owner != nil && l.parser.failed {
			sent.owner.answer.err = errRideFailed
		}
		err = l.endReply(sent, now)
	}
	l.parser.failed = false
	return err
}

// sendPrelude begins a fill, or leaves it a plain read.
func (s *subBatch) sendPrelude(c *call) {
	c.near.tracking, c.near.filling = near.Tracking{}, false
	if c.asking {
		return // The slot is not this node's, and may never be.
	}
	if feed := s.link.tracked(s.queuedAt); feed != nil {
		c.near.tracking, c.near.filling = feed.Track(), true
		s.send(s.batch.frames[c.near.prelude.from:c.near.prelude.to])
		c.replies += 2
	}
}

// endPrelude takes one of the two replies that come before a fill's own.
func (s *subBatch) endPrelude(c *call) {
	a := &s.answer
	values := s.values[len(s.values)-a.values:]
	if a.err != nil {
		c.near.tracking = near.Tracking{}
	} else if a.replies == 2 && len(values) == 1 && values[0].Kind == Integer {
		c.near.tracking.TTL = values[0].Int
	}
	s.values, a.result = s.values[:len(s.values)-a.values], result{}
}
