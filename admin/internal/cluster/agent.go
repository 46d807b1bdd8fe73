// Package cluster keeps one node in step with the others through etcd.
//
//	etcd ─▶ follow ─▶ mirror ─▶ Snapshot ─▶ Config.Apply, snapshot.json
//	  ▲                  │
//	  ├── reconcile ◀────┤   this node's record, the membership, lost data
//	  ├── runFlushes ◀───┘   delayed flushes that are due
//	  └── holdLease
//
// Each of the four is a goroutine. Only follow makes mirrors and snapshots, and
// both are immutable. Every write that rests on a read is a compare-and-swap,
// so acting on a stale mirror fails and does no harm. The methods that change
// settings and users run on their callers' goroutines.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
)

// The kinds of error that the Agent's methods return.
var (
	ErrUnavailable = errors.New("etcd is unavailable")
	ErrNotFound    = errors.New("not found")
	ErrExists      = errors.New("already exists")
	ErrConflict    = errors.New("nothing was changed")
	ErrRefused     = errors.New("refused")
)

const (
	// retryPause separates attempts after a failure.
	retryPause = 250 * time.Millisecond
	// briefly bounds a call to etcd that has a fallback.
	briefly = time.Second
)

// Config is what an Agent is made from.
type Config struct {
	Cluster  string
	Instance string // as Node.Instance
	Etcd     *etcd.Conn
	Dir      *datadir.Dir
	Logger   hclog.Logger
	First    First
	// Apply is given each new snapshot, one at a time.
	Apply func(*Snapshot) error
	// Flush empties a namespace.
	Flush func(ctx context.Context, namespace string) error
}

// Agent is one node's part in the cluster. It is safe for concurrent use.
type Agent struct {
	config Config
	log    hclog.Logger
	root   string // of the cluster's keys, in any layout
	stop   context.CancelFunc
	done   sync.WaitGroup

	// turn is held from reading to writing this node's own record.
	turn  chan struct{}
	spent spentFlushes

	mu      sync.Mutex
	now     state
	changed chan struct{} // closed and replaced whenever now changes
}

// state is all that an Agent knows.
type state struct {
	mirror   *mirror   // nil until etcd has answered
	snapshot *Snapshot // nil until there are settings to trust
	outage   error     // why etcd is out of reach
	self     *Node     // nil until Join
	lease    clientv3.LeaseID
}

// connected reports whether mirror is being kept current.
func (s state) connected() bool { return s.mirror != nil && s.outage == nil }

// Start begins to follow etcd, and returns without waiting for it.
func Start(config Config) *Agent {
	ctx, stop := context.WithCancel(context.Background())
	a := &Agent{
		config: config, log: config.Logger, root: "/redcouch/" + config.Cluster + "/", stop: stop,
		turn: make(chan struct{}, 1), changed: make(chan struct{}),
	}
	for _, run := range []func(context.Context){a.follow, a.holdLease, a.reconcile, a.runFlushes} {
		a.done.Go(func() { run(ctx) })
	}
	return a
}

// Close stops the goroutines and gives up the lease, so that the other nodes do
// not have to wait for it to run out.
func (a *Agent) Close() {
	a.stop()
	a.done.Wait()
	if now, _ := a.state(); now.lease != clientv3.NoLease && now.connected() {
		// If this fails, the lease runs out by itself.
		_ = a.call(context.Background(), briefly, func(ctx context.Context, c *clientv3.Client) error {
			_, err := c.Revoke(ctx, now.lease)
			return err
		})
	}
}

// AwaitSettings returns once Config.Apply has had settings that can be trusted,
// from etcd or else from the saved snapshot.
func (a *Agent) AwaitSettings(ctx context.Context) error {
	now, err := a.await(ctx, func(s state) bool { return s.snapshot != nil || etcd.Denied(s.outage) })
	if err == nil && etcd.Denied(now.outage) {
		return now.outage
	}
	return err
}

// Snapshot returns what the node runs with, or nil if it has nothing yet.
func (a *Agent) Snapshot() *Snapshot {
	now, _ := a.state()
	return now.snapshot
}

// Outage returns why etcd is out of reach, or nil if it is not.
func (a *Agent) Outage() error {
	now, _ := a.state()
	if now.mirror == nil && now.outage == nil {
		return fmt.Errorf("%w: it has not answered yet", ErrUnavailable)
	}
	return now.outage
}

// Faults describes what is stored in etcd and cannot be used.
func (a *Agent) Faults() []string {
	if now, _ := a.state(); now.mirror != nil {
		return now.mirror.faults()
	}
	return nil
}

// state also returns a channel that closes at the next change.
func (a *Agent) state() (state, <-chan struct{}) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.now, a.changed
}

func (a *Agent) update(change func(*state)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change(&a.now)
	close(a.changed)
	a.changed = make(chan struct{})
}

func (a *Agent) await(ctx context.Context, reached func(state) bool) (state, error) {
	for {
		now, changed := a.state()
		if reached(now) {
			return now, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return now, ctx.Err()
		}
	}
}

// settle waits a while for the node to run with a change that was just stored.
// The change stands either way, so giving up is no error.
func (a *Agent) settle(ctx context.Context, reached func(state) bool) {
	ctx, cancel := context.WithTimeout(ctx, etcd.Timeout)
	defer cancel()
	_, _ = a.await(ctx, func(s state) bool { return !s.connected() || reached(s) })
}

// pause waits for d or for wake, and reports whether ctx is still live.
func pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// call is the one place where etcd's errors are classified.
func (a *Agent) call(ctx context.Context, timeout time.Duration, do func(context.Context, *clientv3.Client) error) error {
	client, err := a.config.Etcd.Client(ctx)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		err = do(ctx, client)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, a.config.Etcd.Explain(err))
	}
	return nil
}

func (a *Agent) path(key string) string { return a.root + layout + key }

// read returns the keys that start with any of prefixes, at one revision.
func (a *Agent) read(ctx context.Context, prefixes ...string) (*mirror, error) {
	gets := make([]clientv3.Op, len(prefixes))
	for i, prefix := range prefixes {
		gets[i] = clientv3.OpGet(a.path(prefix), clientv3.WithPrefix())
	}
	return a.load(ctx, gets...)
}

func (a *Agent) load(ctx context.Context, gets ...clientv3.Op) (*mirror, error) {
	reply, err := a.txn(ctx, nil, gets...)
	if err != nil {
		return nil, err
	}
	m := &mirror{revision: reply.Header.Revision, entries: map[string]entry{}}
	for _, r := range reply.Responses {
		for _, kv := range r.GetResponseRange().Kvs {
			m.put(strings.TrimPrefix(string(kv.Key), a.root), kv)
		}
	}
	return m, nil
}

func (a *Agent) txn(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (reply *clientv3.TxnResponse, err error) {
	err = a.call(ctx, etcd.Timeout, func(ctx context.Context, c *clientv3.Client) error {
		reply, err = c.Txn(ctx).If(conditions...).Then(ops...).Commit()
		return err
	})
	return reply, err
}

// unchanged is the condition that keys are as they were in m, present or absent.
func (a *Agent) unchanged(m *mirror, keys ...string) []clientv3.Cmp {
	conditions := make([]clientv3.Cmp, len(keys))
	for i, key := range keys {
		conditions[i] = clientv3.Compare(clientv3.ModRevision(a.path(key)), "=", m.entries[key].revision)
	}
	return conditions
}

func (a *Agent) put(key string, r record, options ...clientv3.OpOption) clientv3.Op {
	return clientv3.OpPut(a.path(key), encode(r), options...)
}

func (a *Agent) remove(key string) clientv3.Op { return clientv3.OpDelete(a.path(key)) }

// commit makes an operator's change, and reports whether the conditions held.
// It returns once this node runs with the change.
func (a *Agent) commit(ctx context.Context, conditions []clientv3.Cmp, ops ...clientv3.Op) (bool, error) {
	reply, err := a.txn(ctx, conditions, ops...)
	if err != nil {
		return false, fmt.Errorf("%w; the change may or may not have been stored", err)
	}
	if reply.Succeeded {
		a.settle(ctx, func(s state) bool { return s.mirror.revision >= reply.Header.Revision })
	}
	return reply.Succeeded, nil
}

// latest reads the keys under prefix from etcd, or else from the last mirror,
// which may be nil.
func (a *Agent) latest(ctx context.Context, prefix string) *mirror {
	now, _ := a.state()
	if now.connected() {
		ctx, cancel := context.WithTimeout(ctx, briefly)
		defer cancel()
		if m, err := a.read(ctx, prefix); err == nil {
			return m
		}
	}
	return now.mirror
}
