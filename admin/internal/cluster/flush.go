package cluster

import (
	"context"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/pause"
)

const (
	flushTimeout = 10 * time.Minute
	// takerGrace is how long the others leave a due flush to the live node that
	// took it, whose clock alone says when the delay is over.
	takerGrace = 2 * time.Minute
)

// AwaitedFlush is a delayed flush that has not ended.
type AwaitedFlush struct {
	flush
	Namespace string `json:"namespace"`
	key       string // in etcd; unknown in a saved snapshot
}

func (m *mirror) flushes() (all []AwaitedFlush) {
	for _, prefix := range []string{overdueKeys, flushKeys} {
		for _, namespace := range m.names(prefix) {
			if f, ok := get[flush](m, prefix+namespace); ok {
				all = append(all, AwaitedFlush{f, namespace, prefix + namespace})
			}
		}
	}
	return all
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
					a.spend(id)
				}
			}
			known = ids
		} else if now.outage != nil && now.snapshot != nil {
			for _, f := range now.snapshot.Flushes {
				wait = min(wait, a.flushAlone(ctx, f))
			}
		}
		if !pause.Until(ctx, wait, changed) {
			return
		}
	}
}

// flushAlone runs a flush while etcd is away, if this node took it. It returns
// how soon to look at f again.
func (a *Agent) flushAlone(ctx context.Context, f AwaitedFlush) time.Duration {
	if f.Taker != a.config.Instance || a.spent(f.ID) {
		return rereadEvery
	}
	if wait := time.Until(f.Due); wait > 0 {
		return wait
	}
	if !a.runFlush(ctx, f) {
		return probeEvery
	}
	a.spend(f.ID)
	return rereadEvery
}

func (a *Agent) runFlush(ctx context.Context, f AwaitedFlush) bool {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	err := a.config.Flusher.FlushBefore(ctx, f.Namespace, f.Due)
	if err != nil {
		a.log.Warn("a delayed flush failed, and will be tried again", "namespace", f.Namespace, "error", err)
	} else {
		a.log.Info("ran a delayed flush", "namespace", f.Namespace)
	}
	return err == nil
}

// tendFlush returns how soon to look at f again if nothing changes.
func (a *Agent) tendFlush(ctx context.Context, now state, f AwaitedFlush) time.Duration {
	key, claimKey := f.key, flushingKeys+f.Namespace
	if !a.spent(f.ID) {
		due := f.Due
		if f.Taker != a.config.Instance && slices.ContainsFunc(now.mirror.roster().Nodes, func(n Node) bool { return n.Instance == f.Taker }) {
			due = due.Add(takerGrace)
		}
		if wait := time.Until(due); wait > 0 {
			return wait
		}
		if held, claimed := now.mirror.entries[claimKey]; claimed && held.lease != now.lease || !now.self.Serves(f.Namespace) {
			return rereadEvery
		}
		if !a.claimAndFlush(ctx, now, f) {
			return briefly
		}
		a.spend(f.ID)
	}
	ours := []clientv3.Cmp{clientv3.Compare(clientv3.LeaseValue(a.path(claimKey)), "=", now.lease)}
	// A failure here is met again, with the flush still there and spent.
	_, _ = a.txn(ctx, nil,
		clientv3.OpTxn(a.unchanged(now.mirror, key), []clientv3.Op{a.remove(key)}, nil),
		clientv3.OpTxn(ours, []clientv3.Op{a.remove(claimKey)}, nil))
	return briefly
}

func (a *Agent) claimAndFlush(ctx context.Context, now state, f AwaitedFlush) bool {
	claimKey := flushingKeys + f.Namespace
	reply, err := a.txn(ctx, a.unchanged(now.mirror, f.key, claimKey),
		a.put(claimKey, claim{Instance: a.config.Instance}, clientv3.WithLease(now.lease)))
	if err != nil || !reply.Succeeded {
		return false
	}
	if !a.runFlush(ctx, f) {
		// Another node may reach the store. If this fails too, the claim stays ours.
		_, _ = a.txn(ctx, []clientv3.Cmp{clientv3.Compare(clientv3.ModRevision(a.path(claimKey)), "=", reply.Header.Revision)}, a.remove(claimKey))
		pause.For(ctx, probeEvery)
		return false
	}
	return true
}
