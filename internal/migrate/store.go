// Package migrate moves namespaces in from live memcached pools. Its Store
// stands before the Redis store, and serves each namespace by its stage.
//
//	Batch ─▶ turnstile ─┬─ none ──────▶ Redis
//	                    ├─ passing ───▶ the old pool
//	                    ├─ warming ───▶ write: pull, delete the old copy, then Redis
//	                    │               read:  Redis, and after a miss, pull
//	                    └─ returning ─▶ push, delete the copy in Redis, then the old pool
//
// The stage sharing has no pool: see share.go.
//
// One rule makes warming safe: nothing is written to Redis while its key has an
// old copy, and no old copy is deleted before Redis has the item. So an old copy
// is always the current value, whatever Redis evicts and wherever a write fails.
// Returning has the same rule with the sides exchanged. In both, a key that is on
// both sides has the same value there, so each stage can follow the other.
//
// The control plane decides the stages. It closes the turnstile on every node
// before any node changes, so that no two ever serve in different stages.
package migrate

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sync/semaphore"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// ErrStage means that the namespace is not, or no longer, in the stage that a
// call needs.
var ErrStage = errors.New("the migration's stage has changed")

// Config is what a Store is made from.
type Config struct {
	// Redis must have the operations of package placeholder. It stays the
	// caller's to close.
	Redis  store.Store
	Logger hclog.Logger
	// Dir holds lists of keys while they are in use.
	Dir string
	// Password and TLS, which may be nil, are asked before each dial.
	Password func() string
	TLS      func() *tls.Config
	// GiveUp has all nodes give up an old server, if the namespace is warming.
	GiveUp func(ctx context.Context, namespace, addr string) error
}

// Store is a store.Store whose namespaces may be migrating.
type Store struct {
	config Config
	redis  store.Store
	sharer store.Sharer                     // nil if the store cannot share
	moves  atomic.Pointer[map[string]*move] // immutable, and nil if empty
	// carrying bounds the bytes of the values that are on their way to the other side.
	carrying *semaphore.Weighted
	flushes  store.FlushWatcher // nil if the store has no delayed flushes
	// lingering has the moves that have ended, but whose placeholders may remain. It is as moves.
	lingering atomic.Pointer[map[string]*move]

	mu sync.Mutex // orders Apply
}

// New returns a store in which nothing migrates yet.
func New(config Config) *Store {
	if config.Logger == nil {
		config.Logger = hclog.NewNullLogger()
	}
	flushes, _ := store.As[store.FlushWatcher](config.Redis)
	sharer, _ := store.As[store.Sharer](config.Redis)
	return &Store{config: config, redis: config.Redis, sharer: sharer, flushes: flushes, carrying: semaphore.NewWeighted(maxCarrying)}
}

// Unwrap returns the Redis store.
func (s *Store) Unwrap() store.Store { return s.redis }

func published(at *atomic.Pointer[map[string]*move]) map[string]*move {
	if moves := at.Load(); moves != nil {
		return *moves
	}
	return nil
}

func publish(at *atomic.Pointer[map[string]*move], moves map[string]*move) {
	if len(moves) == 0 {
		at.Store(nil)
	} else {
		at.Store(&moves)
	}
}

func (s *Store) all() map[string]*move { return published(&s.moves) }

func (s *Store) find(namespace string) *move {
	return s.all()[cmp.Or(namespace, store.DefaultNamespace)]
}

// Apply puts orders in force, by namespace. Any other migration ends. A namespace
// whose plan cannot be followed serves nothing.
func (s *Store) Apply(orders map[string]Order) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before, after := s.all(), make(map[string]*move, len(orders))
	for namespace, order := range orders {
		m := before[namespace]
		if m == nil || m.id != order.ID || m.takesBack(order) {
			m = s.newMove(namespace, order)
		}
		for i, server := range m.plan.Servers {
			if slices.Contains(order.GivenUp, server.Addr) {
				m.old.GiveUp(i)
			}
		}
		if m == before[namespace] && m.turnstile.stage() == Returning && order.Stage != Returning {
			m.guardUntil.Store(time.Now().Add(placeholderLife).UnixNano())
		}
		followed := len(m.plan.Servers) > 0
		if order.Stage == Sharing {
			followed = s.sharer != nil
			m.follow(order.Rules)
		}
		m.turnstile.set(order.Stage, order.Held || order.Stage == None || !followed)
		after[namespace] = m
	}
	for namespace, m := range before {
		if after[namespace] != m {
			s.linger(namespace, m)
		}
	}
	publish(&s.moves, after)
	for namespace, m := range before {
		if after[namespace] != m {
			m.turnstile.set(None, false)
			m.old.Close()
		}
	}
}

// linger lists a move that has ended for as long as a placeholder lives. It needs the mutex.
func (s *Store) linger(namespace string, ended *move) {
	with := map[string]*move{}
	maps.Copy(with, published(&s.lingering))
	with[namespace] = ended
	publish(&s.lingering, with)
	time.AfterFunc(placeholder.Lifetime, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		without := maps.Clone(published(&s.lingering))
		maps.DeleteFunc(without, func(_ string, m *move) bool { return m == ended })
		publish(&s.lingering, without)
	})
}

// Migrating reports whether a namespace is in any stage of a move from a pool.
func (s *Store) Migrating(namespace string) bool { return s.find(namespace).fromPool() }

// fromPool may be called on a nil move.
func (m *move) fromPool() bool { return m != nil && m.turnstile.stage() != Sharing }

// Quiet reports whether nothing runs in a namespace. If it is held, that stays so.
func (s *Store) Quiet(namespace string) bool {
	m := s.find(namespace)
	return m == nil || m.turnstile.inside.Load() == 0
}

// Do implements store.Store.
func (s *Store) Do(b *store.Batch) {
	if s.moves.Load() == nil && s.lingering.Load() == nil {
		s.redis.Do(b)
		return
	}
	terms, m := b.Terms, s.find(b.Namespace)
	defer func() { b.Terms = terms }()
	if m != nil && len(b.Ops) > 0 && b.Ops[0].Options.Has(store.SpareNewer) {
		for i := range b.Ops {
			b.Ops[i].Options &^= store.SpareNewer // An item that was carried seems newer than it is.
		}
	}
	switch {
	case m.fromPool():
		if refuseCouchbase(b) {
			return
		}
		guardCarry(&b.Terms)
	case b.Collection != "":
		s.redis.Do(b) // No key of a collection is shared, or ever had a placeholder.
		return
	case published(&s.lingering)[cmp.Or(b.Namespace, store.DefaultNamespace)] != nil:
		guardPlaceholders(&b.Terms)
	}
	for ; m != nil; m = s.find(b.Namespace) {
		if m.do(b) {
			return
		}
	}
	s.redis.Do(b)
}

var errCouchbase = fmt.Errorf("%w: collections and extended attributes are not served during a migration", store.ErrRefused)

// refuseCouchbase fails a batch that needs what a memcached cannot hold.
func refuseCouchbase(b *store.Batch) bool {
	refused := b.Collection != ""
	for i := range b.Ops {
		refused = refused || b.Ops[i].Options.Has(store.Attributes)
	}
	for i := 0; refused && i < len(b.Ops); i++ {
		fail(&b.Ops[i], errCouchbase)
	}
	return refused
}

// guardCarry readies the terms of a batch whose items may be carried. A replica that
// lags would bring an older item back from the source.
func guardCarry(terms *store.Terms) {
	terms.ReadFromZone = false
	guardPlaceholders(terms)
}

// guardPlaceholders keeps a plain delete or touch from taking a placeholder for an item.
func guardPlaceholders(terms *store.Terms) {
	if terms.PlainWrites {
		terms.PlainWrites, terms.LocksPending = false, true
	}
}

// during runs f while a namespace keeps its stage. The move is nil for None.
func (s *Store) during(ctx context.Context, namespace string, f func(*move, Stage) error) error {
	for m := s.find(namespace); m != nil; m = s.find(namespace) {
		stage, err := m.turnstile.await(ctx)
		if err != nil {
			return err
		}
		if stage != None {
			defer m.turnstile.leave()
			return f(m, stage)
		}
	}
	return f(nil, None)
}

// onBoth does something to the sides that have items in a stage. The source comes
// first, or an item that is being carried could slip between the two.
func onBoth(stage Stage, old, redis func() error) error {
	for _, f := range map[Stage][]func() error{None: {redis}, Passing: {old}, Warming: {old, redis}, Returning: {redis, old}}[stage] {
		if err := f(); err != nil {
			return err
		}
	}
	return nil
}

// EmptyRedis removes what Redis holds of a namespace that is passing. No change
// of stage can happen meanwhile, so it never removes an item that counts.
func (s *Store) EmptyRedis(ctx context.Context, namespace string) error {
	return s.during(ctx, namespace, func(_ *move, stage Stage) error {
		if stage != Passing {
			return ErrStage
		}
		return s.redis.Flush(ctx, namespace)
	})
}

// Stats describes Redis alone.
func (s *Store) Stats(ctx context.Context) (store.Stats, error) { return s.redis.Stats(ctx) }

// Close ends the connections to the old pools. Their namespaces serve nothing more.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.all() {
		m.turnstile.set(m.turnstile.stage(), true)
		m.old.Close()
	}
	return nil
}
