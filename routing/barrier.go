package routing

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/link"
)

// Package near of the Redis store explains fills, barriers and feeds.

// Commands that are sent in front of a read: preludeFrames before a fill, and slotsFrame
// before a shared barrier in a cluster. Package store/redis/near explains fills and
// barriers.
const (
	preludeFrames = "*3\r\n$6\r\nCLIENT\r\n$7\r\nCACHING\r\n$3\r\nYES\r\n*2\r\n$4\r\nPTTL\r\n"
	slotsFrame    = "*2\r\n$7\r\nCLUSTER\r\n$5\r\nSLOTS\r\n"
)

var errUnproven = errors.New("the connection cannot vouch for its cached items")

// Tracker is a near cache, whose entries the Router's links keep true.
type Tracker interface {
	// Examine returns a feed for a link to the server of c, or else why that server is
	// unfit for one. An error means that nothing is known yet.
	Examine(ctx context.Context, c *redis.Client, inCluster bool) (feed link.Feed, problem string, err error)
}

// SetTracker must come before the first NearFill.
func (r *Router) SetTracker(t Tracker) { r.tracker = t }

// Tracking is what a fill learns besides the item. Its Feed is nil if Redis does not
// track the key.
type Tracking struct {
	Feed  link.Feed
	Drops uint32 // of Feed, before the fill was sent
	TTL   int64  // the reply to PTTL
}

// nearCall holds the extra fields of a call that is a fill or a barrier.
type nearCall struct {
	barrier  link.Feed // whose entries the call vouches for
	shared   bool      // for all of them, and not only for its key's
	slots    bool      // CLUSTER SLOTS goes before it
	mayRide  bool
	fill     bool
	tracking Tracking
}

// NearFill is Read for a key that Redis is to track if it can.
//
// It needs no transaction. Tracking begins with PTTL, so a write between that
// and the read sends an invalidation.
func (b *Batch) NearFill(prefix string, key []byte) int {
	i := b.Read(prefix, key)
	b.detailOf(b.last()).fill = true
	return i
}

// NearTracking returns what fill i, which was answered, has learned.
func (b *Batch) NearTracking(i int) Tracking { return b.calls[i].more.tracking }

// addPrelude adds the commands that go in front of a barrier or a fill, and returns their
// number. If Redis cannot track the key now, it adds none, and the fill is a plain read.
func (b *Batch) addPrelude(p *part, c *call) uint16 {
	d := c.more
	if d.slots {
		p.Out = append(p.Out, slotsFrame...)
		return 1
	}
	if d.tracking = (Tracking{}); d.asking {
		return 0 // The slot is not this node's, and may never be.
	}
	feed := p.Link.Feed(b.now)
	if feed == nil {
		return 0
	}
	d.tracking = Tracking{Feed: feed, Drops: feed.Drops()}
	p.Out = link.AppendBulk(append(p.Out, preludeFrames...), b.keyOf(c))
	return 2
}

// takePrelude returns the values that follow those of the prelude.
func (d *detail) takePrelude(values []Value) []Value {
	if d.slots {
		_, rest := cut(values, 1) // The feed has seen it.
		return rest
	}
	prelude, rest := cut(values, 2)
	if ttl := prelude[len(prelude)-1]; firstError(prelude) == nil && ttl.Kind == Integer {
		d.tracking.TTL = ttl.Int
	} else {
		d.tracking = Tracking{}
	}
	return rest
}

// NearBarrier is Read for a call that vouches for the entry of feed under its key.
// It goes over the link of feed, and is Refused if the key is to be read anew.
func (b *Batch) NearBarrier(prefix string, key []byte, feed link.Feed) int {
	i := b.Read(prefix, key)
	b.detailOf(b.last()).barrier = feed
	return i
}

// Share makes the barrier that was begun last vouch for all the entries of its feed, and
// not only for its own key. The feed is shown the reply. With slots, CLUSTER SLOTS is sent
// first, so that the feed notices a slot that has moved.
func (b *Batch) Share(slots bool) {
	d := b.last().more
	d.shared, d.mayRide, d.slots = true, true, slots
	b.barriers = append(b.barriers, len(b.calls)-1)
}

// SharedBarrier returns the index of feed's shared barrier if that has not been sent yet,
// and otherwise -1.
func (b *Batch) SharedBarrier(feed link.Feed) int {
	if len(b.barriers) > 0 && b.barriers[0] < b.taken {
		b.barriers = b.barriers[:0]
	}
	for _, i := range b.barriers {
		if b.calls[i].more.barrier == feed {
			return i
		}
	}
	return -1
}

// placeBarrier sends call i over the link that its entries came from.
func (r *Router) placeBarrier(b *Batch, i int32, n *node, deadline time.Duration) {
	c := &b.calls[i]
	switch l := n.links.LinkOf(c.more.barrier); {
	case r.isDown(b, c, n):
	case l == nil:
		b.refuseBarrier(c)
	case c.more.shared:
		p := b.newPart(n, l, deadline)
		p.Barrier, p.MayRide = true, c.more.mayRide
		r.add(b, p, i, b.costOf(c))
	default:
		r.add(b, b.partOn(n, l, deadline), i, b.costOf(c))
	}
}

// settleBarrier never follows a redirect: no other connection can vouch.
func (r *Router) settleBarrier(b *Batch, i int32, from *node) {
	switch c := &b.calls[i]; {
	case errors.Is(c.more.err, link.ErrRideFailed):
		c.more.mayRide, c.more.err = false, nil
		b.ready = append(b.ready, i)
	case errors.Is(c.more.err, link.ErrOverloaded), c.outcome == NotRun && link.Now() >= c.more.deadline:
		from.errors.Add(1)
		b.finish(c, NotRun)
	default:
		r.requestRefresh()
		b.refuseBarrier(c)
	}
}

func (b *Batch) refuseBarrier(c *call) {
	c.more.barrier.Drop()
	c.more.err = errUnproven
	b.finish(c, Refused)
}
