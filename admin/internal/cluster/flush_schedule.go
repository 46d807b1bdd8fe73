package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// farthestFlush keeps a client's absurd time within what JSON can hold.
	farthestFlush = 100 * 365 * 24 * time.Hour
	// flushGrain is how much earlier than asked a flush may come, as in memcached.
	// A node also writes one namespace's flush at most that often, after a burst.
	flushGrain = time.Second
	flushBurst = 10
)

// flushPace bounds what the clients of one namespace can ask of etcd.
type flushPace struct {
	turn   *semaphore.Weighted
	writes *rate.Limiter
}

// ScheduleFlush records that namespace is to be flushed at a time, in place of
// any flush that is not yet due. The zero time only cancels.
func (a *Agent) ScheduleFlush(ctx context.Context, namespace string, at time.Time) error {
	if at.IsZero() {
		a.cancelFlush(ctx, namespace)
		return nil
	}
	if err := a.Outage(); err != nil {
		return err
	}
	known, _ := a.paces.LoadOrStore(namespace, flushPace{semaphore.NewWeighted(1), rate.NewLimiter(rate.Every(flushGrain), flushBurst)})
	pace := known.(flushPace)
	if err := pace.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer pace.turn.Release(1)

	key := flushKeys + namespace
	next := flush{ID: rand.Text(), Due: time.Now().Add(min(time.Until(at), farthestFlush)).UTC(), Taker: a.config.Instance}
	for {
		m, err := a.load(ctx, etcd.Timeout, etcd.Stagger, clientv3.OpGet(a.path(key)))
		if err != nil {
			return err
		}
		old, pending := get[flush](m, key)
		pending = pending && !a.spent(old.ID)
		if early := next.Due.Sub(old.Due); old.ID == next.ID || pending && !old.isDue() && 0 <= early && early < flushGrain {
			return nil
		}
		if permit := pace.writes.Reserve(); !pause.For(ctx, permit.Delay()) {
			permit.Cancel()
			return ctx.Err()
		}
		var ops []clientv3.Op
		if pending && old.isDue() {
			// Its items are hidden already, and would come back.
			ops = append(ops, a.put(overdueKeys+namespace, old))
		}
		reply, err := a.txn(ctx, a.unchanged(m, key), append(ops, a.put(key, next))...)
		if err != nil {
			return err
		}
		if reply.Succeeded {
			// With that, it is in this node's saved snapshot.
			a.settle(ctx, func(s state) bool { return s.mirror.revision >= reply.Header.Revision })
			return nil
		}
	}
}

func (f flush) isDue() bool { return time.Until(f.Due) <= 0 }

// cancelFlush is on the path of every immediate flush_all, so it does not depend
// on etcd: runFlushes removes a spent flush whenever it can.
func (a *Agent) cancelFlush(ctx context.Context, namespace string) {
	key := flushKeys + namespace
	m := a.latest(ctx, key)
	if m == nil { // The node has started without etcd.
		for _, f := range cmp.Or(a.Snapshot(), &Snapshot{}).Flushes {
			if f.Namespace == namespace && !f.isDue() {
				a.spend(f.ID)
			}
		}
		return
	}
	if f, pending := get[flush](m, key); pending && !f.isDue() {
		a.spend(f.ID)
		if a.Outage() == nil {
			_, _ = a.txn(ctx, a.unchanged(m, key), a.remove(key)) // runFlushes may be busy for long.
		}
		a.update(func(*state) {})
	}
}
