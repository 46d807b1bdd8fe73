package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
)

const (
	// leaseSeconds is how long a node that died stays a member.
	leaseSeconds = 6
	renewEvery   = 1500 * time.Millisecond
)

// holdLease keeps a lease for the node's keys, and takes another if it is lost.
func (a *Agent) holdLease(ctx context.Context) {
	for {
		now, err := a.await(ctx, func(s state) bool { return s.mirror != nil })
		if err != nil {
			return
		}
		wait := renewEvery
		if err := a.renew(ctx, now.lease); err != nil {
			wait = retryPause
		}
		if !pause(ctx, wait, nil) {
			return
		}
	}
}

func (a *Agent) renew(ctx context.Context, lease clientv3.LeaseID) error {
	if lease != clientv3.NoLease {
		// A short wait leaves time to try another member of etcd.
		err := a.call(ctx, renewEvery, func(ctx context.Context, c *clientv3.Client) error {
			_, err := c.KeepAliveOnce(ctx, lease)
			return err
		})
		if !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return err
		}
		a.log.Warn("the lease in etcd was lost; joining again")
	}
	return a.call(ctx, etcd.Timeout, func(ctx context.Context, c *clientv3.Client) error {
		granted, err := c.Grant(ctx, leaseSeconds)
		if err == nil {
			a.update(func(s *state) { s.lease = granted.ID })
		}
		return err
	})
}

// AwaitName returns once self may have its name, or with an error if a live node
// has it. A holder is alive if it renews its lease, which takes no way of
// reaching it. Without etcd there is no telling, and a clash is reported later.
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
		var left *clientv3.LeaseTimeToLiveResponse
		err := a.call(ctx, etcd.Timeout, func(ctx context.Context, c *clientv3.Client) (err error) {
			left, err = c.TimeToLive(ctx, lease)
			return err
		})
		if err == nil {
			// A new leader of etcd extends every lease, also those of the dead.
			renewed := last != nil && left.ID == last.ID && left.RaftTerm == last.RaftTerm && left.TTL > last.TTL
			if renewed || lease == clientv3.NoLease {
				return fmt.Errorf("a live node at %s (admin %s) has this name; give each node its own", holder.Address, holder.Admin)
			}
			last = left
		}
		if !pause(ctx, retryPause, changed) {
			return ctx.Err()
		}
	}
}
