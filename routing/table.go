package routing

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/routing/topology"
)

const (
	// Refreshes are at least minRefresh apart, however many errors ask for one.
	minRefresh  = 100 * time.Millisecond
	idleRefresh = 5 * time.Second
	// sentinelRefresh is short because a master that Sentinel has replaced goes
	// on taking writes, and gives no hint that they will be lost.
	sentinelRefresh = 500 * time.Millisecond
)

// table says which node owns each slot. It is immutable.
type table struct {
	mode    string
	ranges  []topology.Range // in order
	owners  []*node          // of each range
	masters []*node          // sorted by address
	ids     []string         // as in topology.Layout
	err     error            // why the table is empty
}

func (t *table) owner(key []byte) (*node, error) {
	if t.err != nil {
		return nil, t.err
	}
	if t.mode != topology.Cluster {
		return t.masters[0], nil
	}
	// An array of all slots would be slower: it does not stay in the CPU's cache.
	slot := int(topology.SlotOf(key))
	i := 0
	for left := len(t.ranges); left > 1; left -= left / 2 {
		// The compiler makes this a move, where a branch would be mispredicted.
		if next := i + left/2; t.ranges[next].First <= slot {
			i = next
		}
	}
	if slot < t.ranges[i].First || slot > t.ranges[i].Last {
		return nil, fmt.Errorf("no Redis node serves slot %d", slot)
	}
	return t.owners[i], nil
}

func (t *table) addrs() []string {
	addrs := make([]string, len(t.masters))
	for i, n := range t.masters {
		addrs[i] = n.addr
	}
	return addrs
}

// Mode returns "cluster", "single" or "sentinel", or "" until Redis has answered.
func (r *Router) Mode() string { return r.table.Load().mode }

func (r *Router) requestRefresh() { link.Signal(r.stale) }

// refresh returns the table after a refresh that began after the call.
func (r *Router) refresh(ctx context.Context) (*table, error) {
	r.mu.Lock()
	refreshed := r.refreshed
	r.mu.Unlock()
	r.requestRefresh()
	select {
	case <-refreshed:
		t := r.table.Load()
		return t, t.err
	case <-ctx.Done():
		return nil, cmp.Or(r.table.Load().err, ctx.Err())
	case <-r.tasks.Ctx.Done():
		return nil, link.ErrClosed
	}
}

// followTopology keeps the table fresh. While no node answers, the last table
// stays in use.
func (r *Router) followTopology() {
	finder := topology.NewFinder(r.tasks.Ctx, r.target)
	defer finder.Close()
	r.tasks.Go(r.followLogin)
	for last := error(nil); ; {
		r.mu.Lock()
		refreshed := r.refreshed
		r.refreshed = make(chan struct{})
		r.mu.Unlock()

		v, err := finder.Find()
		switch {
		case r.tasks.Ctx.Err() != nil:
			return
		case err == nil:
			if r.zones != nil {
				r.zones.replicas.Store(&v.Replicas)
			}
			r.install(v)
			r.table.Load().masters[0].meet(v.RunID)
		case r.Mode() == "":
			r.table.Store(&table{err: err})
		}
		if err != nil && (last == nil || refusal.Of(err) != refusal.Of(last)) {
			r.log.Warn("cannot learn the Redis topology; still trying", "error", err)
		}
		last = err
		close(refreshed)

		period := idleRefresh
		if err != nil || r.Mode() == topology.Sentinel {
			period = sentinelRefresh
		}
		if !pause.For(r.tasks.Ctx, minRefresh) || !pause.Until(r.tasks.Ctx, period-minRefresh, r.stale) {
			return
		}
	}
}

// install makes v the table, if it differs.
func (r *Router) install(v *topology.Layout) {
	old := r.table.Load()
	if v.Mode == old.mode && slices.Equal(v.Ranges, old.ranges) && slices.Equal(v.IDs, old.ids) {
		return
	}
	t := &table{mode: v.Mode, ranges: v.Ranges, ids: v.IDs}
	for _, slots := range v.Ranges {
		n := r.node(slots.Addr)
		if !slices.Contains(t.masters, n) {
			n.links.Master.Store(true)
			t.masters = append(t.masters, n)
		}
		t.owners = append(t.owners, n)
	}
	slices.SortFunc(t.masters, func(a, b *node) int { return cmp.Compare(a.addr, b.addr) })
	r.table.Store(t)
	if !slices.Equal(t.ranges, old.ranges) {
		// Redis does not always invalidate the keys of a slot that has changed hands.
		for _, n := range r.allNodes() {
			n.links.DropFeeds()
		}
	}
	if v.Mode == topology.Cluster && old.mode != "" && !topology.Overlap(v.IDs, old.ids) {
		// Their connections were vetted for the cluster before this one.
		for _, n := range r.allNodes() {
			n.reconnect(true)
		}
	}
	for _, n := range old.masters {
		if !slices.Contains(t.masters, n) {
			// Looking the node up marks it as recently used. So it stays open a while for
			// callers that still have the old table.
			r.node(n.addr).links.Master.Store(false)
		}
	}
	if !slices.Equal(t.masters, old.masters) {
		r.log.Info("found the Redis masters", "mode", t.mode, "masters", t.addrs())
	}
}
