package rules

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Cuts knows the flushes that are announced or running. A cut is the moment of
// one: what was written before it is gone, though it may not yet be removed.
// The zero Cuts is ready, and it is safe for concurrent use.
type Cuts struct {
	mu sync.Mutex // held to replace all, and for turns
	// turns has the namespaces in which a flush runs.
	turns map[string]*turn
	// all is by namespace. It is immutable, and nil while there is no cut.
	all atomic.Pointer[map[string][]cut]
}

type cut struct {
	moment  time.Time
	running bool
}

// turn lets the flushes of one namespace remove items one at a time.
type turn struct {
	taken   chan struct{}
	flushes int
	removed time.Time // the last cut that was carried out; the taker's to use
}

// Latest returns the last cut of a namespace that has passed, if there is one.
func (c *Cuts) Latest(namespace string) (moment time.Time, found bool) {
	all := c.all.Load()
	if all == nil {
		return moment, false
	}
	for _, cut := range (*all)[orDefault(namespace)] {
		if time.Since(cut.moment) >= 0 && (!found || cut.moment.After(moment)) {
			moment, found = cut.moment, true
		}
	}
	return moment, found
}

// Announce implements store.Cutter's Hide.
func (c *Cuts) Announce(namespace string, moments []time.Time) {
	c.change(namespace, func(cuts []cut) []cut {
		cuts = slices.DeleteFunc(cuts, func(old cut) bool { return !old.running })
		for _, moment := range moments {
			cuts = append(cuts, cut{moment: monotonic(moment)})
		}
		return cuts
	})
}

// Run holds a cut until the items before it are removed. A removal scans the whole
// store, so a namespace gets one at a time, and the flushes that wait share the next.
func (c *Cuts) Run(ctx context.Context, namespace string, moment time.Time, remove func(context.Context, time.Time) error) error {
	own := cut{moment: monotonic(moment), running: true}
	c.change(namespace, func(cuts []cut) []cut { return append(cuts, own) })
	defer c.change(namespace, func(cuts []cut) []cut {
		at := slices.Index(cuts, own)
		return slices.Delete(cuts, at, at+1)
	})

	t, leave := c.join(orDefault(namespace))
	defer leave()
	select {
	case t.taken <- struct{}{}:
		defer func() { <-t.taken }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if !t.removed.Before(own.moment) {
		return nil
	}
	last := own.moment
	for _, other := range (*c.all.Load())[orDefault(namespace)] {
		if other.running && other.moment.After(last) && time.Since(other.moment) >= 0 {
			last = other.moment
		}
	}
	passed := time.Since(last) >= 0
	err := remove(ctx, last)
	if err == nil && passed {
		t.removed = last
	}
	return err
}

func (c *Cuts) join(namespace string) (t *turn, leave func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.turns == nil {
		c.turns = map[string]*turn{}
	}
	if t = c.turns[namespace]; t == nil {
		t = &turn{taken: make(chan struct{}, 1)}
		c.turns[namespace] = t
	}
	t.flushes++
	return t, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if t.flushes--; t.flushes == 0 {
			delete(c.turns, namespace)
		}
	}
}

func (c *Cuts) change(namespace string, edit func([]cut) []cut) {
	namespace = orDefault(namespace)
	c.mu.Lock()
	defer c.mu.Unlock()
	next := map[string][]cut{}
	if all := c.all.Load(); all != nil {
		next = maps.Clone(*all)
	}
	if next[namespace] = edit(slices.Clone(next[namespace])); len(next[namespace]) == 0 {
		delete(next, namespace)
	}
	if len(next) == 0 {
		c.all.Store(nil)
	} else {
		c.all.Store(&next)
	}
}

// monotonic gives moment a reading of the clock that never steps, which is the
// one that the stores measure with.
func monotonic(moment time.Time) time.Time {
	now := time.Now()
	return now.Add(moment.Sub(now))
}

func orDefault(namespace string) string {
	if namespace == "" {
		return store.DefaultNamespace
	}
	return namespace
}
