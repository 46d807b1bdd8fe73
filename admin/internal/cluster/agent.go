// Package cluster keeps one node in step with the others through etcd.
//
//	etcd ─▶ follow ─▶ mirror ─▶ Snapshot ─▶ Config.Apply, Config.Flusher, snapshot.json
//	  ▲                  │
//	  ├── reconcile ◀────┤   this node's record, the membership
//	  ├── runFlushes ◀───┘   delayed flushes that are due
//	  ├── tendMigrations     this node's part in a change of stage
//	  ├── shareNotes         of failed quiet writes
//	  ├── holdLease
//	  └── watchAlarms
//
// Each of these is a goroutine. Only follow makes mirrors, and first puts back
// what etcd has lost. Mirrors and snapshots are immutable.
// Every write that rests on a read is a compare-and-swap,
// so acting on a stale mirror fails and does no harm. So does sending a write
// twice, which a call does when a member of etcd is slow. The methods that change
// settings and users run on their callers' goroutines, and end in commit.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/semaphore"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/admin/internal/etcd"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/store"
)

// The kinds of error that the Agent's methods return.
var (
	ErrUnavailable = errors.New("etcd is unavailable")
	ErrNotFound    = errors.New("not found")
	ErrExists      = errors.New("already exists")
	ErrConflict    = errors.New("nothing was changed")
	ErrRefused     = errors.New("refused")
	// ErrOutcomeUnknown comes together with ErrUnavailable.
	ErrOutcomeUnknown = errors.New("the change may or may not have been stored")
)

const (
	// retryPause separates attempts after a failure.
	retryPause = 250 * time.Millisecond
	// briefly bounds a call to etcd that has a fallback.
	briefly = time.Second
	// rereadEvery is how often a goroutine looks at the state although nothing woke it.
	rereadEvery = time.Minute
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
	// Migrator is told each migration's stage before the other nodes hear that it was.
	Migrator Migrator
	// Current reports whether no request runs under a snapshot before Apply's last.
	Current func() bool
	// Flusher hides and removes the items of delayed flushes.
	Flusher store.Cutter
	// Numbered is given the node's Number, and again if that changes.
	Numbered func(uint)
	// ExchangeNotes is the gateway's. It may be nil.
	ExchangeNotes func(kept []gateway.Notes) (fresh, done []gateway.Notes)
}

// Agent is one node's part in the cluster. It is safe for concurrent use.
type Agent struct {
	config Config
	log    hclog.Logger
	root   string // of the cluster's keys, in any layout
	stop   context.CancelFunc
	done   sync.WaitGroup

	follower *follower

	// turn is held from reading to writing this node's own record.
	turn   *semaphore.Weighted
	hiding hiding
	paces  sync.Map // a flushPace by namespace, which only operators make
	alarms knownAlarms
	noted  chan struct{} // see shareNotes
	// contact is nil until the node has had a lease.
	contact atomic.Pointer[contact]

	mu      sync.Mutex
	now     state
	changed chan struct{} // closed and replaced whenever now changes
}

// state is all that an Agent knows.
type state struct {
	mirror   *mirror   // nil until etcd has answered
	snapshot *Snapshot // nil until there are settings to trust
	outage   error     // why etcd is out of reach
	unsaved  string    // why snapshot is not in the data folder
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
		turn: semaphore.NewWeighted(1), changed: make(chan struct{}), noted: make(chan struct{}),
	}
	a.follower = newFollower(a)
	for _, run := range []func(context.Context){a.follower.follow, a.holdLease, a.reconcile, a.runFlushes, a.tendMigrations, a.shareNotes, a.watchAlarms} {
		a.done.Go(func() { run(ctx) })
	}
	return a
}

// Close stops the goroutines and leaves the cluster. It gives up the lease, so
// that the other nodes do not have to wait for it to run out.
func (a *Agent) Close() {
	a.stop()
	a.done.Wait()
	now, _ := a.state()
	err := now.outage
	if err == nil && now.self != nil {
		err = a.forgetSelf(context.Background(), now.self)
	}
	if err != nil && now.self != nil {
		a.log.Warn("cannot leave the cluster; the node will be listed as out of touch until it starts again or is forgotten", "error", err)
	}
	if err != nil || now.lease == clientv3.NoLease {
		return
	}
	// If this fails, the lease runs out by itself.
	_, _ = call(context.Background(), a, briefly, etcd.Stagger, func(ctx context.Context, c *clientv3.Client) (*clientv3.LeaseRevokeResponse, error) {
		return c.Revoke(ctx, now.lease)
	})
}

// AwaitSettings returns once Config.Apply has had settings that can be trusted,
// from etcd or else from the saved snapshot.
func (a *Agent) AwaitSettings(ctx context.Context) error {
	now, err := a.await(ctx, func(s state) bool { return s.snapshot != nil || etcd.Denied(s.outage) })
	if err == nil && etcd.Denied(now.outage) {
		return now.outage
	} else if err == nil {
		<-a.noted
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
