package cluster

import (
	"slices"
	"sync"
	"time"
)

// hastens is the feature of a node that takes part in a flush which answers at once.
const hastens = "hasty-flush"

// FlushPeers returns the other nodes that such a flush must tell. It does not
// wait for etcd: the store itself knows who else uses a namespace. The nodes
// of an earlier release, which cannot be told, are named in older.
func (a *Agent) FlushPeers() (peers []Node, older []string) {
	now, _ := a.state()
	r := now.mirror.roster()
	peers = slices.DeleteFunc(r.Members(), func(n Node) bool { return n.Instance == a.config.Instance })
	return peers, r.Lacking(hastens)
}

// hiding is what the store has been told of delayed flushes, and which of them are over.
type hiding struct {
	mu      sync.Mutex
	flushes []AwaitedFlush
	told    map[string][]time.Time // by namespace
	spent   []string               // the IDs of the latest that ran or were cancelled
}

const mostSpent = 1024

// hideFlushes has the store hide each flush's items from its due time until some
// node has removed them. The flushes are those of the snapshot, so they hold
// from before the first request, also at a start without etcd.
func (a *Agent) hideFlushes(flushes []AwaitedFlush) {
	a.hiding.mu.Lock()
	defer a.hiding.mu.Unlock()
	a.hiding.flushes = flushes
	a.tellStore()
}

// spend ends a flush for this node, whatever etcd says.
func (a *Agent) spend(id string) {
	h := &a.hiding
	h.mu.Lock()
	defer h.mu.Unlock()
	if !slices.Contains(h.spent, id) {
		h.spent = append(h.spent[max(len(h.spent)+1-mostSpent, 0):], id)
	}
	a.tellStore()
}

func (a *Agent) spent(id string) bool {
	a.hiding.mu.Lock()
	defer a.hiding.mu.Unlock()
	return slices.Contains(a.hiding.spent, id)
}

func (a *Agent) tellStore() {
	h, moments := &a.hiding, map[string][]time.Time{}
	for _, f := range h.flushes {
		if !slices.Contains(h.spent, f.ID) {
			moments[f.Namespace] = append(moments[f.Namespace], f.Due)
		}
	}
	for namespace := range h.told {
		if moments[namespace] == nil {
			a.config.Flusher.Hide(namespace)
		}
	}
	for namespace, due := range moments {
		if !slices.EqualFunc(due, h.told[namespace], time.Time.Equal) {
			a.config.Flusher.Hide(namespace, due...)
		}
	}
	h.told = moments
}
