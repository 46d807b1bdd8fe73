package routing

import (
	"context"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// largeValue is the size above which a value travels on a node's second
	// link, so that small requests do not queue behind it.
	largeValue = 128 << 10
	// redialAfter is the least time between two dials of one link.
	redialAfter = 100 * time.Millisecond
)

// node is one Redis server that calls are sent to.
type node struct {
	router *Router
	addr   string
	ctx    context.Context
	cancel context.CancelFunc
	named  time.Duration // when it was last looked up; under Router.mu

	master      atomic.Bool // it is in the table
	unreachable atomic.Bool // the last dial failed
	stats       counters

	small, large atomic.Pointer[link]
	// largeKeys remembers the hashes of some keys whose replies were large,
	// since a read does not say how much it will fetch.
	largeKeys [256]atomic.Uint64

	mu sync.Mutex // held to replace a link

	server
}

func newNode(r *Router, addr string) *node {
	n := &node{router: r, addr: addr}
	n.ctx, n.cancel = context.WithCancel(r.ctx)
	return n
}

func (n *node) largeKey(c *call) *atomic.Uint64 {
	return &n.largeKeys[c.hash%uint64(len(n.largeKeys))]
}

func (n *node) noteLarge(c *call) { n.largeKey(c).Store(c.hash) }

// linkFor returns the link for c. That is a dead one, which fails at once,
// while it is too early to dial again.
func (n *node) linkFor(c *call, now time.Duration) *link {
	lane := &n.small
	if c.large || (!c.write && n.largeKey(c).Load() == c.hash) {
		lane = &n.large
	}
	l := lane.Load()
	if l != nil && (!l.dead.Load() || now-l.born < redialAfter) {
		return l
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if lane.Load() == l {
		lane.Store(newLink(n, now))
	}
	return lane.Load()
}

// links yields the node's links that are not dead.
func (n *node) links() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for _, l := range [...]*link{n.small.Load(), n.large.Load()} {
			if l != nil && !l.dead.Load() && !yield(l) {
				return
			}
		}
	}
}

// connect opens a connection for a link. It logs only a change of fortune.
func (n *node) connect(ctx context.Context) (*socket, error) {
	conn, err := n.dial(ctx)
	if err != nil {
		if ctx.Err() == nil && !n.unreachable.Swap(true) {
			n.router.log.Warn("cannot connect to a Redis node", "node", n.addr, "error", err)
		}
		return nil, err
	}
	if n.unreachable.Swap(false) {
		n.router.log.Info("connected to a Redis node again", "node", n.addr)
	}
	return newSocket(conn), nil
}

// inspect is the watchdog's visit. It reports whether any call is under way.
func (n *node) inspect(now time.Duration) bool {
	busy := false
	for _, l := range [...]*link{n.small.Load(), n.large.Load()} {
		if l != nil && l.inspect(now) {
			busy = true
		}
	}
	return busy
}

func (n *node) describe(cause error) error { return fmt.Errorf("redis %s: %w", n.addr, cause) }
