package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/etcd"
)

const (
	// changeTimeout outlasts the election of a leader in etcd, with a split vote.
	changeTimeout = 2 * etcd.Timeout
	// receiptSlots bounds the receipts that etcd holds.
	receiptSlots = 64
)

// receipt is stored with each of an operator's changes. A node whose reply was
// lost finds out by it whether the change was made.
type receipt struct {
	Format stamp  `json:"format"`
	ID     string `json:"id"`
}

func (r receipt) check() error { return need(r.ID != "", "id") }

// commit makes an operator's change at most once, and reports whether the
// conditions held. It returns once this node runs with the change. It goes on
// when the caller leaves, since the outcome must still reach the audit trail.
func (a *Agent) commit(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (bool, error) {
	revision, err := a.commitAt(ctx, conditions, ops...)
	return revision > 0, err
}

// commitAt is commit with etcd's revision of the change, or 0.
func (a *Agent) commitAt(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (int64, error) {
	ctx = context.WithoutCancel(ctx)
	revision, err := a.storeOnce(ctx, conditions, ops)
	// A full etcd has no room for a receipt, but must still let a user be deleted.
	if errors.Is(err, rpctypes.ErrNoSpace) && !errors.Is(err, ErrOutcomeUnknown) && !slices.ContainsFunc(ops, clientv3.Op.IsPut) {
		reply, err := a.txn(ctx, conditions, ops...)
		if err != nil {
			return 0, fmt.Errorf("%w; %w", err, ErrOutcomeUnknown)
		}
		if !reply.Succeeded {
			return 0, nil
		}
		revision = reply.Header.Revision
	} else if err != nil || revision == 0 {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, etcd.Timeout)
	defer cancel()
	_ = a.AwaitProgress(ctx, revision) // The change stands either way.
	return revision, nil
}

// storeOnce returns the revision of the change, or 0 if the conditions failed.
func (a *Agent) storeOnce(ctx context.Context, conditions []clientv3.Cmp, ops []clientv3.Op) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout+briefly)
	defer cancel()
	for {
		key, ours := fmt.Sprint(receiptKeys, mathrand.N(receiptSlots)), receipt{ID: rand.Text()} //nolint:gosec // only spreads changes
		before, err := a.readPatiently(ctx, clientv3.OpGet(a.path(key)))
		if err != nil {
			return 0, err
		}
		// Of all the copies that are sent, only one can find the slot unchanged.
		var mayHaveRun atomic.Int32
		reply, err := call(ctx, a, changeTimeout, etcd.Stagger, func(ctx context.Context, c *clientv3.Client) (*clientv3.TxnResponse, error) {
			reply, err := c.Txn(ctx).If(slices.Concat(conditions, a.unchanged(before, key))...).
				Then(append(slices.Clip(ops), a.put(key, ours))...).Else(clientv3.OpGet(a.path(key))).Commit()
			if etcd.MayHaveRun(err) {
				mayHaveRun.Add(1)
			}
			return reply, err
		})
		if err == nil && reply.Succeeded {
			return reply.Header.Revision, nil
		}
		after := &mirror{}
		if err == nil {
			after = a.mirrorOf(reply)
			mayHaveRun.Add(-1)
		} else if read, err := a.load(ctx, briefly, etcd.Stagger, clientv3.OpGet(a.path(key))); err == nil {
			// etcd also stores the write that fills it, and answers with an error.
			after = read
		}
		switch slot := after.entries[key]; {
		case slot.record == ours:
			return slot.revision, nil
		case err == nil && slot.revision == before.entries[key].revision:
			return 0, nil
		case mayHaveRun.Load() > 0 && err == nil:
			return 0, fmt.Errorf("%w: its reply was lost; %w", ErrUnavailable, ErrOutcomeUnknown)
		case mayHaveRun.Load() > 0:
			return 0, fmt.Errorf("%w; %w", err, ErrOutcomeUnknown)
		case err != nil:
			return 0, err
		}
		// Another change took the slot first.
	}
}

// readPatiently reads for an operator's change. It sits out an election, unless
// etcd has been out of reach for longer than one takes.
func (a *Agent) readPatiently(ctx context.Context, gets ...clientv3.Op) (*mirror, error) {
	limit := changeTimeout
	if a.Outage() != nil {
		limit = etcd.Timeout
	}
	return a.load(ctx, limit, etcd.Stagger, gets...)
}

// Progress is etcd's revision of the last change that this node runs with.
func (a *Agent) Progress() int64 {
	if now, _ := a.state(); now.mirror != nil {
		return now.mirror.last.revision
	}
	return 0
}

// AwaitProgress returns once this node runs with the changes up to revision.
func (a *Agent) AwaitProgress(ctx context.Context, revision int64) error {
	_, err := a.await(ctx, func(s state) bool { return s.mirror != nil && s.mirror.revision >= revision })
	return err
}
