// Package routing carries Redis commands to the node that owns their key.
//
//	Batch ─▶ slot table ─▶ sub-batch ─▶ queue ─▶ throttle ─▶ Redis ─▶ reader ─▶ Batch
//
// # Words
//
//	call       one command, script or transaction on one key
//	batch      the calls of one caller, which [Router.Do] runs
//	run        calls of a batch on one key that travel as one transaction
//	node       one Redis server
//	shard      one master's share of the keys
//	table      which node owns each slot; immutable, and replaced whole
//	layout     one server's account of the deployment, from which a table is made
//	link       one connection to a node, which all callers share
//	lane       a node's place for a link: for small values, for large ones, or spare
//	sub-batch  the calls of a batch that go to one link
//	throttle   the bound on what a link has sent and Redis has not answered
//	breaker    a node's memory of an outage, by which its calls fail at once
//	watchdog   the goroutine that enforces deadlines and probes the nodes
//
// # Who owns what
//
// A sub-batch belongs to its link from the moment it is queued until it is
// marked done, and the link touches it only under its mutex. So one that is
// taken back, at its deadline, can be reused at once: its late replies are
// counted off and dropped. It leaves the link's queue some calls at a time, in
// fair turns, as the throttle has space. Until then it can be refused unrun.
//
// A batch never has two calls on one key in flight, unless as a run. That keeps
// their order whatever is redirected or retried. A write that may have left the
// process is never sent again.
//
// Each link has a reader and a writer goroutine, although callers do the
// writing themselves while the socket takes it without waiting. Each Router has
// the watchdog, and a goroutine that replaces the table. Nothing is started or
// allocated per request.
package routing

import (
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store/redis/near"
)

// tick is how often the watchdog looks at the links.
const tick = 20 * time.Millisecond

var errClosed = errors.New("the connection to Redis is closed")

// Router reaches one Redis deployment: a cluster, a single server, or the
// master that a set of Sentinels names. Its methods are safe for concurrent use.
type Router struct {
	target  *topology.Target
	log     hclog.Logger
	started time.Time
	seed    maphash.Seed

	table   atomic.Pointer[table]
	callers atomic.Int32  // goroutines in Do
	stale   chan struct{} // asks for a new table

	near    near.Cache
	sizes   flow.Sizes
	unowned flow.Breaker // the table has no node for some key

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	nodes     map[string]*node
	refreshed chan struct{} // closed when the next refresh to begin has ended
}

// Open checks cfg and returns a Router. It does not wait for Redis, which may
// be down: calls fail until it is reached.
func Open(cfg topology.Config) (*Router, error) {
	target, err := cfg.Target()
	if err != nil {
		return nil, err
	}
	r := &Router{
		target:    target,
		log:       target.Log,
		started:   time.Now(),
		seed:      maphash.MakeSeed(),
		stale:     make(chan struct{}, 1),
		nodes:     map[string]*node{},
		refreshed: make(chan struct{}),
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.table.Store(&table{err: errors.New("no answer from Redis yet")})
	r.spawn(r.followTopology)
	r.spawn(r.watch)
	return r, nil
}

// Close ends every connection. Calls in flight and later ones fail.
func (r *Router) Close() error {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.running.Wait()
	for _, n := range r.allNodes() {
		n.close()
	}
	return nil
}

// spawn runs f in a goroutine that Close waits for, unless Close has begun.
func (r *Router) spawn(f func()) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() != nil {
		return false
	}
	r.running.Go(f)
	return true
}

// now reads the monotonic clock. All instants in this package are on its scale.
func (r *Router) now() time.Duration { return time.Since(r.started) }

// node returns the one node at addr.
func (r *Router) node(addr string) *node {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.nodes[addr]
	if n == nil {
		n = newNode(r, addr)
		r.nodes[addr] = n
	}
	n.named = r.now()
	return n
}

func (r *Router) allNodes() []*node {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.nodes))
}

// watch is the watchdog.
func (r *Router) watch() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var nodes []*node
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-ticker.C:
		}
		nodes = nodes[:0]
		r.mu.Lock()
		for _, n := range r.nodes {
			nodes = append(nodes, n)
		}
		r.mu.Unlock()
		now := r.now()
		for _, n := range nodes {
			if busy := n.inspect(now); !busy && !n.master.Load() {
				r.forget(n, now)
			}
		}
	}
}

// forget closes an idle node that neither the table nor a redirect has named
// for a while.
func (r *Router) forget(n *node, now time.Duration) {
	const keep = 10 * time.Second
	r.mu.Lock()
	unused := now-n.named > keep
	if unused {
		delete(r.nodes, n.addr)
	}
	r.mu.Unlock()
	if unused {
		n.close()
	}
}
