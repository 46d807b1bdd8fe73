package routing

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store/redis/near"
)

const (
	// A link that could not begin to track tries again after trackAfter, or after
	// examineAfter if its server was found unfit.
	trackAfter   = time.Second
	examineAfter = 30 * time.Second
)

// tracker is a link's part in the near cache. A link speaks RESP2 until its
// first fill, so a cache that is off changes nothing on the wire.
type tracker struct {
	receiver atomic.Pointer[near.Feed] // set before Redis may push
	feed     atomic.Pointer[near.Feed] // the same, once Redis tracks
	trackAt  atomic.Int64              // the earliest time of the next try
	keyed    bool                      // the flusher's buffer ends with a call that has a key
}

// NearCache returns the cache whose entries the Router's links keep true. It is
// for this module's Redis store alone.
func (r *Router) NearCache() *near.Cache { return &r.near }

// tracked returns the link's feed. If it has none yet, it sees to getting one.
func (l *link) tracked(now time.Duration) *near.Feed {
	feed := l.feed.Load()
	if feed != nil || l.lane == spareLane {
		return feed
	}
	if at := l.trackAt.Load(); now >= time.Duration(at) && l.trackAt.CompareAndSwap(at, int64(now+examineAfter)) {
		l.node.router.spawn(l.track)
	}
	return nil
}

func (l *link) track() {
	n, r := l.node, l.node.router
	fitness, err := n.examine(l.ctx)
	if fitness.Problem != "" {
		if !n.untracked.Swap(true) {
			r.log.Warn("serving a Redis node without the near cache", "node", n.addr, "reason", fitness.Problem)
		}
		return
	}
	if err == nil {
		l.receiver.CompareAndSwap(nil, r.near.NewFeed(fitness.PerKey))

		err = l.aside("HELLO", "3")
	}
	if err == nil {
		// NOLOOP would also silence the notices of keys that Redis stops tracking.
		err = l.aside("CLIENT", "TRACKING", "ON", "OPTIN")
	}
	if err != nil {
		r.log.Debug("cannot begin to track keys for the near cache", "node", n.addr, "error", err)
		l.trackAt.Store(int64(r.now() + trackAfter))
		return
	}
	n.untracked.Store(false)
	l.feed.Store(l.receiver.Load())
}

func (n *node) examine(ctx context.Context) (near.Fitness, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*topology.ConnectTimeout)
	defer cancel()
	c, err := n.control()
	if err != nil {
		return near.Fitness{}, err
	}
	return near.Examine(ctx, c.Client, n.router.Mode() == topology.Cluster)
}

// receivePush takes the push message that data begins with. It returns 0 if that
// is not whole yet.
func (l *link) receivePush(data []byte) (used int, err error) {
	feed := l.receiver.Load()
	if feed == nil {
		return 0, errUnasked
	}
	return feed.Receive(data)
}

// dropNearEntries is for a new table. Redis does not always invalidate the keys
// of a slot that has changed hands.
func (r *Router) dropNearEntries() {
	for _, n := range r.allNodes() {
		for l := range n.links() {
			l.feed.Load().Drop()
		}
	}
}
