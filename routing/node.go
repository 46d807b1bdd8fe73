package routing

import (
	"context"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// largeValue is the size above which a value travels in the large lane.
	largeValue = 128 << 10
	// redialAfter is the least time between two dials of one lane. A master that
	// no call asks for is dialled after probeAfter.
	redialAfter = 100 * time.Millisecond
	probeAfter  = 500 * time.Millisecond
)

// lane is a node's place for a link.
type lane int

const (
	smallLane lane = iota
	largeLane      // so that small requests do not queue behind large ones
	// spareLane is dialled while another link has stalled. If it works, the fault
	// is that link's and not the node's, and it takes over the reads.
	spareLane
	lanes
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
	untracked   atomic.Bool // it was found unfit for the near cache
	stats       counters

	down           flow.Breaker // it cannot be reached, or is silent
	refusing       flow.Breaker // it answers that it cannot serve for now
	noTransactions flow.Breaker // it refuses MULTI
	overloaded     error        // made once, since it is needed when time is short

	lanes [lanes]atomic.Pointer[link]
	mu    sync.Mutex // held to replace a link

	server
}

func newNode(r *Router, addr string) *node {
	n := &node{router: r, addr: addr}
	n.ctx, n.cancel = context.WithCancel(r.ctx)
	n.overloaded = n.describe(errOverloaded)
	return n
}

// linkFor returns the link for the run that begins with c.
func (n *node) linkFor(c *call, now time.Duration) *link {
	lane := smallLane
	if c.runCost > largeValue || c.expected > largeValue {
		lane = largeLane
	}
	l := n.link(lane, now)
	if !c.write && l.bypassed.Load() {
		return n.link(spareLane, now)
	}
	return l
}

// link returns the link in a lane. That is a dead one, which fails at once,
// while it is too early to dial again.
func (n *node) link(in lane, now time.Duration) *link {
	lane := &n.lanes[in]
	l := lane.Load()
	if l != nil && (!l.dead.Load() || now-l.born < redialAfter) {
		return l
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if lane.Load() == l {
		lane.Store(newLink(n, in, now))
	}
	return lane.Load()
}

// links yields the node's links that are not dead.
func (n *node) links() iter.Seq[*link] {
	return func(yield func(*link) bool) {
		for i := range n.lanes {
			if l := n.lanes[i].Load(); l != nil && !l.dead.Load() && !yield(l) {
				return
			}
		}
	}
}

// connect opens a connection for a link. Only the small lane, which a master
// always has, tells whether the node is down. It logs only a change of fortune.
func (n *node) connect(l *link) (*socket, error) {
	conn, err := n.dial(l.ctx)
	if err != nil {
		if l.ctx.Err() != nil || l.lane == spareLane {
			return nil, err
		}
		if l.lane == smallLane {
			n.down.Fail(l.born, n.router.now(), n.describe(err))
			n.router.requestRefresh()
		}
		if !n.unreachable.Swap(true) {
			n.router.log.Warn("cannot connect to a Redis node", "node", n.addr, "error", err)
		}
		return nil, err
	}
	n.down.Succeed()
	if n.unreachable.Swap(false) {
		n.router.log.Info("connected to a Redis node again", "node", n.addr)
	}
	return newSocket(conn), nil
}

// inspect is the watchdog's visit. It reports whether any call is under way.
func (n *node) inspect(now time.Duration) (busy bool) {
	spare, spareHeard := n.lanes[spareLane].Load(), time.Duration(0)
	if spare != nil {
		spareHeard = spare.lastHeard()
	}
	stalled := false
	for l := range n.links() {
		linkBusy, linkStalled := l.inspect(now, spareHeard)
		busy, stalled = busy || linkBusy, stalled || linkStalled && l != spare
	}
	if stalled && n.master.Load() {
		n.probe(spareLane, now)
	} else if spare != nil {
		spare.retire(now)
	}
	if n.master.Load() {
		n.probe(smallLane, now)
	}
	return busy
}

// probe dials a lane that has no link, so that no request has to find out
// whether the node is there.
func (n *node) probe(in lane, now time.Duration) {
	if l := n.lanes[in].Load(); l == nil || now-l.born >= probeAfter {
		n.link(in, now)
	}
}

// outage returns the cause if n has been down for longer than ctx would wait.
func (n *node) outage(ctx context.Context) error {
	deadline, bounded := ctx.Deadline()
	if !bounded {
		return nil
	}
	return n.down.Open(n.router.now(), time.Until(deadline))
}

func (n *node) describe(cause error) error { return fmt.Errorf("redis %s: %w", n.addr, cause) }
