package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	flushTimeout = 10 * time.Minute
	// takerGrace is how long the others leave a due flush to the live node that
	// took it, whose clock alone says when the delay is over.
	takerGrace = 2 * time.Minute
)

// awaitedFlush is a flush that has not ended, and where it is stored.
type awaitedFlush struct {
	flush
	key, namespace string
}

func (m *mirror) flushes() (all []awaitedFlush) {
	for _, prefix := range []string{overdueKeys, flushKeys} {
		for _, namespace := range m.names(prefix) {
			if f, ok := get[flush](m, prefix+namespace); ok {
				all = append(all, awaitedFlush{f, prefix + namespace, namespace})
			}
		}
	}
	return all
}

// announceFlushes has the store hide each flush's items from its due time until
// some node has removed them. It goes on through an outage of etcd.
func (a *Agent) announceFlushes(ctx context.Context) {
	var announced map[string][]time.Time
	for {
		now, changed := a.state()
		if now.mirror != nil {
			moments := map[string][]time.Time{}
			for _, f := range now.mirror.flushes() {
				if !a.spent.has(f.ID) {
					moments[f.namespace] = append(moments[f.namespace], f.Due)
				}
			}
			for namespace := range announced {
				if moments[namespace] == nil {
					a.config.Flusher.Hide(namespace)
				}
			}
			for namespace, due := range moments {
				if !slices.EqualFunc(due, announced[namespace], time.Time.Equal) {
					a.config.Flusher.Hide(namespace, due...)
				}
			}
			announced = moments
		}
		if !pause(ctx, rereadEvery, changed) {
			return
		}
	}
}

// runFlushes runs each flush when it is due. A leased claim lets one node do it.
// If that node dies midway, the claim goes and another starts over.
func (a *Agent) runFlushes(ctx context.Context) {
	var known []string
	for {
		now, changed := a.state()
		wait := rereadEvery
		if now.connected() && now.self != nil && now.lease != clientv3.NoLease {
			var ids []string
			for _, f := range now.mirror.flushes() {
				ids = append(ids, f.ID)
				wait = min(wait, a.tendFlush(ctx, now, f))
			}
			// One that comes back with a restore must not run again.
			for _, id := range known {
				if !slices.Contains(ids, id) {
					a.spent.add(id)
				}
			}
			known = ids
		}
		if !pause(ctx, wait, changed) {
			return
		}
	}
}

// tendFlush returns how soon to look at f again if nothing changes.
func (a *Agent) tendFlush(ctx context.Context, now state, f awaitedFlush) time.Duration {
	key, claimKey := f.key, flushingKeys+f.namespace
	if !a.spent.has(f.ID) {
		due := f.Due
		if f.Taker != a.config.Instance && slices.ContainsFunc(now.mirror.roster().Nodes, func(n Node) bool { return n.Instance == f.Taker }) {
			due = due.Add(takerGrace)
		}
		if wait := time.Until(due); wait > 0 {
			return wait
		}
		if held, claimed := now.mirror.entries[claimKey]; claimed && held.lease != now.lease {
			return rereadEvery
		}
		if !a.claimAndFlush(ctx, now, f) {
			return briefly
		}
		a.spent.add(f.ID)
	}
	ours := []clientv3.Cmp{clientv3.Compare(clientv3.LeaseValue(a.path(claimKey)), "=", now.lease)}
	// A failure here is met again, with the flush still there and spent.
	_, _ = a.txn(ctx, nil,
		clientv3.OpTxn(a.unchanged(now.mirror, key), []clientv3.Op{a.remove(key)}, nil),
		clientv3.OpTxn(ours, []clientv3.Op{a.remove(claimKey)}, nil))
	return briefly
}

func (a *Agent) claimAndFlush(ctx context.Context, now state, f awaitedFlush) bool {
	namespace, claimKey := f.namespace, flushingKeys+f.namespace
	reply, err := a.txn(ctx, a.unchanged(now.mirror, f.key, claimKey),
		a.put(claimKey, claim{Instance: a.config.Instance}, clientv3.WithLease(now.lease)))
	if err != nil || !reply.Succeeded {
		return false
	}
	limited, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	if err := a.config.Flusher.FlushBefore(limited, namespace, f.Due); err != nil {
		a.log.Warn("a delayed flush failed, and will be tried again", "namespace", namespace, "error", err)
		// Another node may reach the store. If this fails too, the claim stays ours.
		_, _ = a.txn(ctx, []clientv3.Cmp{clientv3.Compare(clientv3.ModRevision(a.path(claimKey)), "=", reply.Header.Revision)}, a.remove(claimKey))
		pause(ctx, probeEvery, nil)
		return false
	}
	a.log.Info("ran a delayed flush", "namespace", namespace)
	return true
}

// spentFlushes remembers the latest flushes that ran or were cancelled.
type spentFlushes struct {
	mu   sync.Mutex
	ids  [1024]string
	next int
}

func (s *spentFlushes) add(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.ids[:], id) {
		s.ids[s.next], s.next = id, (s.next+1)%len(s.ids)
	}
}

func (s *spentFlushes) has(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.ids[:], id)
}
