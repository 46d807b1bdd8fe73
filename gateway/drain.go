package gateway

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

// State is where a gateway is in its life.
type State string

// The states.
const (
	Serving  State = "serving"
	Draining State = "draining"
	Drained  State = "drained"
)

const (
	drainTick = 10 * time.Millisecond
	// drainSilence is how long a connection must have been silent for a drain to close it. A
	// busy one is closed together with a reply instead. Its client is then waiting for that
	// reply, so no request of its own is on the way.
	drainSilence = 100 * time.Millisecond
	// drainGrace is how long after the timeout, and after backend_timeout, a
	// client may take to collect the replies to what ran.
	drainGrace = 10 * time.Second
	// sdkGrace is the least time that a Couchbase SDK gets to leave by itself:
	// two of its polls for the map, and a margin. It must not be hurried with
	// NOT_MY_VBUCKET, since gocb deadlocks when that reply carries a map without
	// the node that sent it.
	sdkGrace = 6 * time.Second
)

// drain lasts from the first Drain until Undrain.
type drain struct {
	ctx    context.Context
	cancel context.CancelFunc
	calls  sync.WaitGroup // of Drain, until their channels close
}

// State reports whether g is serving. A closed gateway is Drained.
func (g *Gateway) State() State {
	if !g.draining.Load() {
		return Serving
	}
	if _, all := g.conns.size(); all > 0 {
		return Draining
	}
	return Drained
}

// Drain stops accepting, and closes the connections between requests, spread
// over timeout. At the timeout it drops the requests that have not all arrived,
// but for quiet writes.
// Every request that ran gets its reply, if its client reads it. A Couchbase SDK
// that the Cluster sends elsewhere is served until it hangs up, for the timeout
// or six seconds, whichever is longer.
//
// Drain returns at once. The channel closes when no connection is left, or at
// Undrain or Close. A second Drain joins the first, but keeps its own timeout
// if that ends sooner.
func (g *Gateway) Drain(timeout time.Duration) <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	done := make(chan struct{})
	if g.ctx.Err() != nil {
		close(done)
		return done
	}
	if g.drain == nil {
		g.unbind()
		g.drain = new(drain)
		g.drain.ctx, g.drain.cancel = context.WithCancel(g.ctx)
		g.draining.Store(true)
	}
	d := g.drain
	d.calls.Add(1)
	g.goroutines.Go(func() {
		defer d.calls.Done()
		defer close(done)
		g.dismiss(d.ctx, timeout)
	})
	return done
}

// dismiss orders the connections to leave, and waits until they have.
func (g *Gateway) dismiss(ctx context.Context, timeout time.Duration) {
	conns, next := g.conns.list(0, math.MaxInt), 0
	// The last fifth of the time is for the last connections to find a pause.
	gap := timeout / 5 * 4 / time.Duration(max(len(conns), 1))
	for start := g.now(); ; {
		elapsed := g.now() - start
		for ; next < len(conns) && elapsed >= gap*time.Duration(next); next++ {
			conns[next].orders.Or(leave)
		}
		if over := elapsed - timeout; over > g.policy.Load().longestTimeout()+drainGrace {
			g.conns.each(func(c *conn) { c.kill() })
		} else if over >= 0 {
			g.conns.each(func(c *conn) {
				if elapsed >= sdkGrace || !c.handedOver() {
					c.orders.Or(leaveNow)
				}
			})
		}
		// Notes of failed quiet writes get until the timeout, since nobody else may be there to heed them.
		if _, all := g.conns.size(); all == 0 && (elapsed >= timeout || g.removals.count.Load() == 0) || !pause.Unless(drainTick, ctx.Done()) {
			return
		}
	}
}

// longestTimeout is the longest that a batch of any namespace may take.
func (s *Snapshot) longestTimeout() time.Duration {
	longest := s.Settings.BackendTimeout
	for name := range s.Namespaces {
		longest = max(longest, s.settingsOf(name).BackendTimeout)
	}
	return longest
}

// Undrain ends a drain, and listens again on the same addresses. If one of
// them has been taken meanwhile, the gateway stays as it is.
func (g *Gateway) Undrain() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return errors.New("the gateway is closed")
	}
	if g.drain == nil {
		return nil
	}
	for _, l := range g.listeners {
		if err := l.bind(); err != nil {
			g.unbind()
			return fmt.Errorf("listen on %s: %w", l.name, err)
		}
	}
	g.drain.cancel()
	g.drain.calls.Wait()
	g.drain = nil
	g.conns.each(func(c *conn) { c.orders.And(^(leave | leaveNow)) })
	g.draining.Store(false)
	for _, l := range g.listeners {
		g.startAccepting(l)
	}
	return nil
}

// leaving reports whether a drain wants c gone at its next pause. A Couchbase
// SDK fails the writes in flight on a connection that closes, so one that has
// somewhere to go gets until the end to hang up by itself.
func (c *conn) leaving() bool {
	if c.parted != 0 || !c.ordered(leave|leaveNow) {
		return false
	}
	return c.ordered(leaveNow) || !c.handedOver()
}

// handedOver reports whether c is an SDK's, and a drain sends it elsewhere.
func (c *conn) handedOver() bool {
	return c.sdk.Load() && c.g.draining.Load() && c.clusterMap().HandedOver()
}
