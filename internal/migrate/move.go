package migrate

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/store"
)

var errInvalid = fmt.Errorf("%w: an operation needs a known verb, and a key of 1 to %d bytes", store.ErrRefused, store.MaxKeyLength)

// source is what the stages need of the side that a namespace moves from.
type source interface {
	// Do is as Pool.Do.
	Do(b *store.Batch, timeout time.Duration) time.Duration
	MayHold(key []byte) bool
	TellsTTL(key []byte) bool
	Unlease(key []byte, cas uint64) store.Op
}

// move is the migration of one namespace on this node.
type move struct {
	store    *Store
	id       string
	plan     Plan // without servers if it cannot be followed
	place    func(key []byte) int
	endpoint func(addr string) memcache.Endpoint
	// source is old, to the code that serves batches and knows nothing of servers.
	source    source
	old       *pool.Pool
	turnstile turnstile
	seed      maphash.Seed
	errands   sync.Pool
	notes     notes
	sharing   atomic.Pointer[sharing] // nil unless the stage is Sharing
	untold    bool                    // as in Plan
	// guardUntil is the Unix nanosecond up to which a push or a conversion may have left a placeholder.
	guardUntil atomic.Int64
	delayed    delayedFlush

	operations, redisHits, oldHits, misses, pulled, pushed, written atomic.Uint64
}

func (s *Store) newMove(namespace string, order Order) *move {
	m := &move{store: s, id: order.ID, seed: maphash.MakeSeed(), endpoint: s.endpoints(order.Plan.Pool())}
	log := s.config.Logger.With("namespace", namespace)
	if order.Stage == Sharing {
		m.old, m.source = pool.New(pool.Config{Logger: log}), formerForm{m}
		return m
	}
	if err := order.Plan.Check(); err != nil {
		log.Error("serving nothing in a namespace whose migration cannot be followed", "error", err)
	} else {
		placement, _ := order.Plan.placement() // Check has seen it.
		m.plan, m.place = order.Plan, placement.Place
	}
	config := pool.Config{Place: m.place, Endpoint: m.endpoint, Logger: log}
	for _, server := range m.plan.Servers {
		config.Members = append(config.Members, pool.Member{Addr: server.Addr, Identity: server.Identity})
	}
	m.old, m.untold = pool.New(config), m.plan.untold()
	m.source = m.old
	return m
}

// takesBack reports whether order uses a server again that was given up.
func (m *move) takesBack(order Order) bool {
	return slices.ContainsFunc(m.old.Health(), func(h pool.Health) bool { return h.GivenUp && !slices.Contains(order.GivenUp, h.Addr) })
}

// do runs b, and reports false instead if the migration has ended. It takes the
// time that it held b off b.Timeout.
func (m *move) do(b *store.Batch) bool {
	b.Timeout = cmp.Or(b.Timeout, store.DefaultTimeout)
	p := m.turnstile.enter()
	stage := p.stage
	if p.held {
		deadline := time.Now().Add(b.Timeout)
		ctx, cancel := context.WithDeadline(context.Background(), deadline)
		defer cancel()
		var err error
		if stage, err = m.turnstile.await(ctx); err != nil {
			for i := range b.Ops {
				fail(&b.Ops[i], err)
			}
			return true
		}
		b.Timeout = max(time.Until(deadline), time.Millisecond)
	}
	if stage == None {
		return false
	}
	defer m.turnstile.leave()
	if stage == Sharing {
		m.share(b)
		return true
	}
	m.operations.Add(uint64(len(b.Ops)))
	if stage == Warming {
		m.warm(b)
	} else {
		m.pass(b, stage)
	}
	return true
}

// pass runs a batch in the stages in which the old pool takes the writes.
func (m *move) pass(b *store.Batch, stage Stage) {
	for i := range b.Ops {
		switch op := &b.Ops[i]; {
		case !valid(op):
			fail(op, errInvalid)
		case op.Verb == store.Set && b.MaxValueSize > 0 && len(op.Value) > b.MaxValueSize:
			op.Result = store.Result{Status: store.TooLarge}
		default:
			op.Result = store.Result{}
		}
	}
	if until := m.guardUntil.Load(); stage == Returning || until != 0 && time.Now().UnixNano() < until {
		m.goBack(b, stage == Returning)
	} else {
		m.runOld(b, b.Timeout)
	}
	hits, misses := countReads(b.Ops)
	add(&m.oldHits, hits)
	add(&m.misses, misses)
}

// runOld is the one way of a client's or a carry's operations to the old pool. It
// returns the time that large values have earned.
func (m *move) runOld(b *store.Batch, timeout time.Duration) time.Duration {
	earned := m.source.Do(b, timeout)
	if m.plan.Replicated != nil {
		m.updateReplicas(b, timeout)
	}
	if hidePlaceholders(b.Ops); m.untold {
		m.noteLifetimes(b.Ops)
	}
	return earned
}

func valid(op *store.Op) bool {
	return len(op.Key) > 0 && len(op.Key) <= store.MaxKeyLength && op.Verb >= store.Get && op.Verb <= store.Unlock
}

func fail(op *store.Op, err error) { op.Result = store.Result{Status: store.Failed, Err: err} }

// countReads counts the operations that only read.
func countReads(ops []store.Op) (hits, misses int) {
	for i := range ops {
		switch op := &ops[i]; {
		case op.Writes():
		case op.Result.Status == store.OK:
			hits++
		case op.Result.Status == store.NotFound:
			misses++
		}
	}
	return hits, misses
}

// add spares the cores a shared write of nothing.
func add(counter *atomic.Uint64, n int) {
	if n > 0 {
		counter.Add(uint64(n))
	}
}

// Report is what one node has done for a migration since it learnt of it.
type Report struct {
	Stage Stage
	Held  bool
	// HeldFor is how long it has held requests in all.
	HeldFor    time.Duration
	Operations uint64
	// RedisHits, OldHits and Misses count reads by where their item was.
	RedisHits, OldHits, Misses uint64
	// Pulled and Pushed count the items that it has carried to Redis and back, and
	// Written the clients' writes to Redis.
	Pulled, Pushed, Written uint64
	Servers                 []pool.Health
}

// Reports describes each migration, by namespace.
func (s *Store) Reports() map[string]Report {
	reports := map[string]Report{}
	for namespace, m := range s.all() {
		p := m.turnstile.position.Load()
		if p.stage == Sharing {
			continue
		}
		reports[namespace] = Report{
			Stage: p.stage, Held: p.held, HeldFor: time.Duration(m.turnstile.heldFor.Load()), Operations: m.operations.Load(),
			RedisHits: m.redisHits.Load(), OldHits: m.oldHits.Load(), Misses: m.misses.Load(), Pulled: m.pulled.Load(),
			Pushed: m.pushed.Load(), Written: m.written.Load(), Servers: m.old.Health(),
		}
	}
	return reports
}
