package gateway

import (
	"context"
	"fmt"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/store"
)

type (
	// Counter is one figure of a gateway, with a Name as in the reply to stats and
	// a Help text. A Gauge is a level, which may fall. Any other only counts up:
	// Value from the last "stats reset" while default was the only namespace, and
	// Total from the start.
	Counter = observe.Counter
	// VerbStats describes all operations of one Verb since the start: their
	// Results by name, and their Latency.
	VerbStats = observe.VerbStats
	// Histogram counts operations by how long they took. Counts[i] took at most
	// Bounds[i], and the extra last one has no bound.
	Histogram = flow.Histogram
	// NamespaceStats holds the Counters of the namespace with a Name.
	NamespaceStats = observe.NamespaceStats
	// HotKey is a key that was used often of late.
	HotKey = observe.HotKey
	// Measure is what keys are ranked by.
	Measure = observe.Measure
	// Event is one finished operation. It holds no value.
	Event = observe.Event
	// Filter selects events by Namespace, User, Verb and KeyPrefix. An empty field
	// matches all.
	Filter = observe.Filter
)

// The measures: operations, bytes of keys and values, and the size of the value.
const (
	ByOperations = observe.ByOperations
	ByBytes      = observe.ByBytes
	BySize       = observe.BySize
)

// Counters returns this gateway's own figures, in a fixed order.
func (g *Gateway) Counters() []Counter {
	return g.observer.Counters(g.levels(), observe.View{Namespace: store.DefaultNamespace})
}

func (g *Gateway) levels() *observe.Levels {
	p := g.policy.Load()
	seated, all := g.conns.size()
	used, waiting := g.memory.Usage()
	l := &observe.Levels{
		MaxConnections: int64(p.Settings.MaxConnections), Connections: int64(seated), Sockets: int64(all),
		RemovalsPending:  g.removals.count.Load(),
		MaxBufferedBytes: p.Settings.MaxBufferedBytes, BufferedBytes: used, BufferWaiters: int64(waiting),
	}
	for cacher := range p.nearCaches {
		l.NearCaches = append(l.NearCaches, cacher.NearCacheStats())
	}
	if !g.draining.Load() {
		l.Accepting = 1
	}
	return l
}

// Namespaces returns the figures of each namespace that has been used, in the
// order of their names. The first 100 are named, and "(other)" sums the rest.
func (g *Gateway) Namespaces() []NamespaceStats { return g.observer.Namespaces(g.namespaceLevels()) }

func (g *Gateway) namespaceLevels() map[string]observe.NamespaceLevels {
	p, held := g.policy.Load(), g.memory.Held()
	levels := map[string]observe.NamespaceLevels{}
	g.conns.each(func(c *conn) {
		if name := c.session.Namespace(); c.seat.taken && p.serves(name) && (c.session.Identity() != nil || p.open[name]) {
			levels[name] = observe.NamespaceLevels{Connections: levels[name].Connections + 1, BufferedBytes: held[name]}
		}
	})
	return levels
}

// StoreCounters returns the figures of the Config's store. Gateways may share a store,
// so these are not to be added up, and "stats reset" leaves them alone.
func (g *Gateway) StoreCounters(ctx context.Context) ([]Counter, error) {
	return CountersOf(ctx, g.config.Store)
}

// CountersOf is StoreCounters for any store, such as a Namespace's.
func CountersOf(ctx context.Context, items store.Store) ([]Counter, error) {
	s, err := items.Stats(ctx)
	if err != nil {
		return nil, fmt.Errorf("reading the store's figures: %w", err)
	}
	return observe.StoreCounters(s), nil
}

// Operations returns the figures of each verb, in a fixed order.
func (g *Gateway) Operations() []VerbStats { return g.observer.Operations() }

// Served is the sum of all Operations, at far less cost.
func (g *Gateway) Served() uint64 { return g.observer.Served() }

// HotKeys returns up to 100 of the most used keys, hottest first. They are
// estimated from a sample, in which the last 20 seconds weigh the most. Half
// are the hottest of all, and the namespaces share the other places.
func (g *Gateway) HotKeys() []HotKey { return g.observer.HotKeys(ByOperations) }

// HotKeysBy is HotKeys for any measure.
func (g *Gateway) HotKeysBy(m Measure) []HotKey { return g.observer.HotKeys(m) }

// SlowLog returns up to 128 slow batches, newest first. Each is shown by an
// operation that failed, or else by the one with the largest value. A new one
// replaces the oldest of the namespace that has the most.
func (g *Gateway) SlowLog() []Event { return g.observer.SlowLog() }

// Monitor streams the matching operations until ctx ends or g closes, and then
// closes the channel. A reader that falls behind loses events, and never slows
// the traffic.
func (g *Gateway) Monitor(ctx context.Context, f Filter) <-chan Event {
	return g.observer.Monitor(ctx, g.ctx.Done(), f)
}
