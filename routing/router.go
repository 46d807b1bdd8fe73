// Package routing carries Redis commands to the node that owns their key.
//
//	Batch ─▶ slot table ─▶ a part for each link ─▶ link ─▶ Redis ─▶ link ─▶ Batch
//
// Package topology finds the nodes, and package link is the connection to one.
//
// # Words
//
//	call         one script, or some commands, on one key
//	batch        the calls of one caller, which [Router.Do] runs
//	transaction  calls on one key that run together or not at all
//	part         the calls of a batch that go to one link
//	node         one Redis server
//	shard        one master's share of the keys
//	table        which node owns each slot; immutable, and replaced whole
//	breaker      a node's memory of an outage, by which its calls fail at once
//	watchdog     the goroutine that enforces deadlines and probes the nodes
//
// Calls belong to their caller's goroutine throughout, and links see only parts.
// The order of a key's calls is the caller's business: it makes the next when the
// last has finished, or joins the two. A write that may have left the process is
// never sent again.
//
// Each Router has the watchdog, and a goroutine that replaces the table. Nothing is
// started or allocated per request.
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

	"github.com/redcouch/redcouch/internal/background"
	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/topology"
)

// Router reaches one Redis deployment: a cluster, a single server, or the
// master that a set of Sentinels names. Its methods are safe for concurrent use.
type Router struct {
	target *topology.Target
	log    hclog.Logger
	seed   maphash.Seed

	table   atomic.Pointer[table]
	callers sys.Crowd     // the goroutines in Do
	stale   chan struct{} // asks for a new table

	zones      *zones // nil without a zone
	zoneless   sync.Once
	tracker    Tracker
	vet        atomic.Pointer[func(context.Context, Master) error]
	outdatings atomic.Uint32
	sizes      flow.Sizes
	unowned    flow.Breaker // the table has no node for some key

	tasks *background.Tasks

	mu        sync.Mutex
	nodes     map[nodeName]*node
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
		seed:      maphash.MakeSeed(),
		stale:     make(chan struct{}, 1),
		nodes:     map[nodeName]*node{},
		refreshed: make(chan struct{}),
		tasks:     background.New(),
	}
	r.table.Store(&table{err: errors.New("no answer from Redis yet")})
	if target.Zone != "" {
		r.zones = &zones{demand: make(chan struct{}, 1)}
		r.zones.replicas.Store(new(map[string][]string))
		r.tasks.Go(r.followZones)
	}
	r.tasks.Go(r.followTopology)
	r.tasks.Go(r.watch)
	return r, nil
}

// Close ends every connection. Calls in flight and later ones fail.
func (r *Router) Close() error {
	r.tasks.Close()
	for _, n := range r.allNodes() {
		n.close()
	}
	return nil
}

// node returns the one node at addr that is taken for a master.
func (r *Router) node(addr string) *node { return r.lookUp(nodeName{addr: addr}) }

func (r *Router) lookUp(name nodeName) *node {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.nodes[name]
	if n == nil {
		n = newNode(r, name)
		r.nodes[name] = n
	}
	n.named = link.Now()
	return n
}

func (r *Router) allNodes() []*node {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.nodes))
}

// watch is the watchdog.
func (r *Router) watch() {
	ticker := time.NewTicker(link.Tick)
	defer ticker.Stop()
	var nodes []*node
	for ticks := time.Duration(1); ; ticks++ {
		select {
		case <-r.tasks.Ctx.Done():
			return
		case <-ticker.C:
		}
		if ticks%(time.Second/link.Tick) == 0 {
			r.sizes.Age()
		}
		nodes = nodes[:0]
		r.mu.Lock()
		for _, n := range r.nodes {
			nodes = append(nodes, n)
		}
		r.mu.Unlock()
		now := link.Now()
		for _, n := range nodes {
			if busy := n.links.Inspect(now); !busy && !n.links.Master.Load() {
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
		delete(r.nodes, n.nodeName)
	}
	r.mu.Unlock()
	if unused {
		n.close()
	}
}
