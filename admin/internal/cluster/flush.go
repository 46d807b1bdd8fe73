package cluster

import (
	"context"
	"crypto/rand"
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
	// farthestFlush keeps a client's absurd time within what JSON can hold.
	farthestFlush = 100 * 365 * 24 * time.Hour
)

// ScheduleFlush records that namespace is to be flushed at a time, in place of
// any flush that it awaits. The zero time only cancels.
func (a *Agent) ScheduleFlush(ctx context.Context, namespace string, at time.Time) error {
	if at.IsZero() {
		a.cancelFlush(ctx, namespace)
		return nil
	}
	if err := a.Outage(); err != nil {
		return err
	}
	due := time.Now().Add(min(time.Until(at), farthestFlush)).UTC()
	_, err := a.txn(ctx, nil, a.put(flushKeys+namespace, flush{ID: rand.Text(), Due: due, Taker: a.config.Instance}))
	return err
}

// cancelFlush is on the path of every immediate flush_all, so it does not depend
// on etcd: runFlushes removes a spent flush whenever it can.
func (a *Agent) cancelFlush(ctx context.Context, namespace string) {
	m := a.latest(ctx, flushKeys+namespace)
	if m == nil {
		return
	}
	if f, pending := get[flush](m, flushKeys+namespace); pending {
		a.spent.add(f.ID)
		a.update(func(*state) {})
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
			for _, namespace := range now.mirror.names(flushKeys) {
				if f, ok := get[flush](now.mirror, flushKeys+namespace); ok {
					ids = append(ids, f.ID)
					wait = min(wait, a.tendFlush(ctx, now, namespace, f))
				}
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
func (a *Agent) tendFlush(ctx context.Context, now state, namespace string, f flush) time.Duration {
	key, claimKey := flushKeys+namespace, flushingKeys+namespace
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
		if !a.claimAndFlush(ctx, now, namespace) {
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

func (a *Agent) claimAndFlush(ctx context.Context, now state, namespace string) bool {
	claimKey := flushingKeys + namespace
	reply, err := a.txn(ctx, a.unchanged(now.mirror, flushKeys+namespace, claimKey),
		a.put(claimKey, claim{Instance: a.config.Instance}, clientv3.WithLease(now.lease)))
	if err != nil || !reply.Succeeded {
		return false
	}
	limited, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	if err := a.config.Flush(limited, namespace); err != nil {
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
