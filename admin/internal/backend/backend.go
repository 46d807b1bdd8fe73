// Package backend holds the stores of a node, and knows which one each namespace
// has.
//
//	namespace ─▶ Set.Of ─▶ Backend ─▶ migrate.Store ─▶ Redis, or memory
package backend

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

// Default names the back end of every namespace that has none of its own.
const Default = store.DefaultNamespace

// Memory is the Address of the store in this process.
const Memory = "memory"

// Config is one store, and the namespaces that have it as their own.
type Config struct {
	// Store stays the caller's to close.
	Store store.Store
	// Address describes it to operators, and must hold no secret.
	Address    string
	Namespaces []string
}

// Redis is a store on Redis, without any wrapper.
type Redis interface {
	store.Store
	Router() *routing.Router
	SetNodeNumber(uint)
	Strays() []string
	RemoveTagged(ctx context.Context, ignoreTags map[string]bool) error
}

// Backend is one store.
type Backend struct {
	// Name is Default, or the first of Namespaces.
	Name       string
	Address    string
	Namespaces []string // sorted
	// Store is what clients are served from.
	Store *migrate.Store
	// Redis is behind Store, and is nil if the items are in this process.
	Redis Redis
}

// Set is the back ends of a node. They never change while it runs.
type Set struct {
	all []*Backend // the default one first
	own map[string]*Backend
}

// Open puts each store behind a migrate.Store like moves. The first is the default.
func Open(configs []Config, moves migrate.Config) *Set {
	s := &Set{own: map[string]*Backend{}}
	for i, c := range configs {
		moves.Redis = c.Store
		b := &Backend{Name: Default, Address: c.Address, Namespaces: slices.Sorted(slices.Values(c.Namespaces)), Store: migrate.New(moves)}
		if b.Redis, _ = store.As[Redis](c.Store); i > 0 {
			b.Name = b.Namespaces[0]
		}
		if b.Redis == nil {
			b.Address = Memory
		}
		for _, namespace := range b.Namespaces {
			s.own[namespace] = b
		}
		s.all = append(s.all, b)
	}
	return s
}

// Of returns the back end of a namespace.
func (s *Set) Of(namespace string) *Backend {
	if b := s.own[namespace]; b != nil {
		return b
	}
	return s.all[0]
}

// All lists the back ends, the default one first.
func (s *Set) All() []*Backend { return s.all }

// Map asks all back ends at once, so that a silent one delays no other. It
// returns their answers in the order of All.
func Map[T any](s *Set, ask func(*Backend) T) []T {
	answers := make([]T, len(s.all))
	var asking sync.WaitGroup
	for i, b := range s.all {
		asking.Go(func() { answers[i] = ask(b) })
	}
	asking.Wait()
	return answers
}

// Figures is what a back end says of its size, or why it does not.
type Figures struct {
	*Backend
	Counters []gateway.Counter // none with Err
	Err      error
}

// Total returns the counter of a name, or 0.
func (f Figures) Total(name string) uint64 {
	if i := slices.IndexFunc(f.Counters, func(c gateway.Counter) bool { return c.Name == name }); i >= 0 {
		return f.Counters[i].Total
	}
	return 0
}

// figuresTimeout is short of the time that a node has to answer another, so that
// one with a silent store still answers for itself.
const figuresTimeout = time.Second

// Figures asks each back end, in the order of All.
func (s *Set) Figures(ctx context.Context) []Figures {
	ctx, cancel := context.WithTimeout(ctx, figuresTimeout)
	defer cancel()
	return Map(s, func(b *Backend) Figures {
		counters, err := gateway.CountersOf(ctx, b.Store)
		return Figures{b, counters, err}
	})
}

// Shards describes this node's traffic to each of the back end's masters.
func (b *Backend) Shards() []routing.ShardStats {
	if b.Redis == nil {
		return nil
	}
	return b.Redis.Router().Shards()
}

// SetNodeNumber keeps the CAS values that this node makes apart from the others'.
func (s *Set) SetNodeNumber(n uint) {
	for _, b := range s.all {
		if b.Redis != nil {
			b.Redis.SetNodeNumber(n)
		}
	}
}

// Apply gives each back end the migrations of its namespaces.
func (s *Set) Apply(orders map[string]migrate.Order) {
	for _, b := range s.all {
		own := maps.Clone(orders)
		maps.DeleteFunc(own, func(namespace string, _ migrate.Order) bool { return s.Of(namespace) != b })
		b.Store.Apply(own)
	}
}

// Quiet reports whether nothing runs in a namespace that migrates.
func (s *Set) Quiet(namespace string) bool { return s.Of(namespace).Store.Quiet(namespace) }

// Migrations reports on the namespaces that migrate, by name.
func (s *Set) Migrations() map[string]migrate.Report {
	all := map[string]migrate.Report{}
	for _, b := range s.all {
		maps.Copy(all, b.Store.Reports())
	}
	return all
}

// Hide implements store.Cutter.
func (s *Set) Hide(namespace string, moments ...time.Time) {
	s.Of(namespace).Store.Hide(namespace, moments...)
}

// FlushBefore implements store.Cutter.
func (s *Set) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	return s.Of(namespace).Store.FlushBefore(ctx, namespace, moment)
}

// Close ends the connections to the old pools.
func (s *Set) Close() {
	for _, b := range s.all {
		_ = b.Store.Close() // It cannot fail.
	}
}
