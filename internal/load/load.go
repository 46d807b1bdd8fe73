// Package load puts a memcached endpoint under load, and checks every reply.
//
//	pacer ─▶ schedule ─▶ worker: draw ─▶ encode ─▶ send ─▶ check ─▶ tally
//
// Each connection has a worker, which owns its buffers and its tally while a
// run lasts. It sends a batch, reads all its replies, and starts again. With a
// fixed rate, a pacer says when each request is due, and latency counts from
// then, so that a stall is charged for every request that it held up.
//
// The generator may share its cores with the server. In steady state it
// allocates nothing, and a batch costs it one write and usually one read.
package load

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// maxDialling keeps the connecting within any listener's backlog.
	maxDialling = 32
	// maxLoaders is enough connections to fill any server quickly.
	maxLoaders = 8
)

// clock tells the time since its start, at half the cost of time.Now.
type clock struct{ start time.Time }

func (c clock) now() time.Duration           { return time.Since(c.start) }
func (c clock) at(t time.Time) time.Duration { return t.Sub(c.start) }

// Generator is a set of open connections. Progress may be called at any time,
// and the other methods by one goroutine.
type Generator struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	config  Config
	clock   clock
	items   *items
	workers []*worker
}

// Connect opens the connections and logs in. The end of ctx ends a run early.
func Connect(ctx context.Context, config Config) (*Generator, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	g := &Generator{config: config, clock: clock{time.Now()}, items: newItems(&config)}
	g.ctx, g.cancel = context.WithCancelCause(ctx)
	for id := range config.Connections {
		g.workers = append(g.workers, newWorker(g, id))
	}
	err := g.each(g.workers, maxDialling, func(_ int, w *worker) error { return w.connect(g.ctx) })
	if err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

// each runs f for the workers, limit at a time, each with a fresh tally. The
// first error ends the generator.
func (g *Generator) each(workers []*worker, limit int, f func(int, *worker) error) error {
	var group errgroup.Group
	group.SetLimit(limit)
	for i, w := range workers {
		w.tally = newTally()
		w.forgetBatch()
		group.Go(func() error {
			err := f(i, w)
			if err != nil {
				g.cancel(err) // The errors that the end causes must not hide it.
			}
			return err
		})
	}
	if group.Wait() != nil {
		return context.Cause(g.ctx)
	}
	return nil
}

// Preload stores every item that the mix reads or changes.
func (g *Generator) Preload() error {
	var needed [spaceCount]bool
	for verb, weight := range g.config.Mix {
		if weight > 0 && Verb(verb) != Set && (Verb(verb) != Get || g.config.Misses < 1) {
			needed[spaces[verb]] = true
		}
	}
	loaders := g.workers[:min(len(g.workers), maxLoaders)]
	return g.each(loaders, len(loaders), func(i int, w *worker) error {
		defer func() { w.sent = 0 }()
		for s := range spaceCount {
			if !needed[s] {
				continue
			}
			if err := w.preload(g.ctx, s, i, len(loaders)); err != nil {
				return err
			}
		}
		return nil
	})
}

// Run keeps up the load for d. Error replies and lost connections are counted
// in the result. A wrong reply ends the run with an error.
func (g *Generator) Run(d time.Duration) (Result, error) {
	for _, w := range g.workers {
		w.progress.Store(0)
	}
	start := g.clock.now()
	var schedule <-chan time.Duration
	if g.config.Rate > 0 {
		p, err := startPacer(g.ctx, g.clock, g.config.Rate, start, start+d)
		if err != nil {
			return Result{}, err
		}
		defer p.stop()
		schedule = p.schedule
	}
	err := g.each(g.workers, len(g.workers), func(_ int, w *worker) error { return w.run(g.ctx, start+d, schedule) })
	elapsed := g.clock.now() - start

	sum := newTally()
	for _, w := range g.workers {
		sum.add(&w.tally)
	}
	return sum.result(elapsed), err
}

// Progress is how many requests of the current Preload or Run have been answered.
func (g *Generator) Progress() (requests uint64) {
	for _, w := range g.workers {
		requests += w.progress.Load()
	}
	return requests
}

// Close closes the connections.
func (g *Generator) Close() {
	for _, w := range g.workers {
		w.disconnect()
	}
	g.cancel(nil)
}
