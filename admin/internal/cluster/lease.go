package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// leaseSeconds is how long a node that died stays a member.
	leaseSeconds = 6
	renewEvery   = 1500 * time.Millisecond
	// lapse is the gap between two renewals that counts as an outage. It is shorter than any
	// gap in which a lease can end.
	lapse = 4 * time.Second
	// rejoinTime is how long the other nodes get to come back after an outage.
	rejoinTime = 10 * time.Second
)

// contact is a run of renewals without a lapse.
type contact struct{ first, last time.Time }

func (a *Agent) noteContact() {
	now := time.Now()
	next := contact{now, now}
	if c := a.contact.Load(); c != nil && now.Sub(c.last) < lapse {
		next.first = c.first
	}
	a.contact.Store(&next)
}

// steady reports whether this node has been in touch with etcd for so long that
// every other node which can reach it has joined.
func (a *Agent) steady() bool {
	c := a.contact.Load()
	return a.config.Etcd.Embedded() || c != nil && time.Since(c.last) < lapse && time.Since(c.first) > rejoinTime
}

// holdLease keeps a lease for the node's keys, and takes another if it is lost.
func (a *Agent) holdLease(ctx context.Context) {
	for {
		now, err := a.await(ctx, func(s state) bool { return s.mirror != nil })
		if err != nil {
			return
		}
		wait := renewEvery
		if err := a.renew(ctx, now.lease); err != nil {
			wait = briefly
		} else {
			a.noteContact()
		}
		if !pause.For(ctx, wait) {
			return
		}
	}
}

func (a *Agent) renew(ctx context.Context, lease clientv3.LeaseID) error {
	if lease != clientv3.NoLease {
		_, err := call(ctx, a, etcd.Timeout, etcd.Stagger, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseKeepAliveResponse, error) {
			return c.KeepAliveOnce(ctx, lease)
		})
		if !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
		a.log.Warn("the lease in etcd was lost; joining again")
		a.update(func(s *state) { s.lease = clientv3.NoLease })
	}
	// A second lease that a slow member grants is never used, and runs out.
	granted, err := call(ctx, a, etcd.Timeout, etcd.Stagger, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseGrantResponse, error) {
		return c.Grant(ctx, leaseSeconds)
	})
	if err == nil {
		a.update(func(s *state) { s.lease = granted.ID })
	}
	return err
}

// AwaitName returns once self may have its name, or with an error if a live node has it.
// That node counts as live if it renews its lease, so it need not be reachable from here.
// Without etcd there is no telling, and a clash is reported later.
func (a *Agent) AwaitName(ctx context.Context, self Node) error {
	var last *clientv3.LeaseTimeToLiveResponse
	for {
		now, changed := a.state()
		if !now.connected() {
			return nil
		}
		holder, held := get[Node](now.mirror, nodeKeys+self.Name)
		if !held || self.succeeds(holder) {
			return nil
		}
		lease := now.mirror.entries[nodeKeys+self.Name].lease
		left, err := call(ctx, a, etcd.Timeout, etcd.Stagger, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseTimeToLiveResponse, error) {
			return c.TimeToLive(ctx, lease)
		})
		if err == nil {
			// A new leader of etcd extends every lease, also those of the dead.
			renewed := last != nil && left.ID == last.ID && left.RaftTerm == last.RaftTerm && left.TTL > last.TTL
			if renewed || lease == clientv3.NoLease {
				return fmt.Errorf("a live node at %s (admin %s) has this name; give each node its own", holder.Address, holder.Admin)
			}
			last = left
		}
		if !pause.Until(ctx, retryPause, changed) {
			return ctx.Err()
		}
	}
}
