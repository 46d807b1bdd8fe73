package gateway

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
)

// flushRetry is the pause before a delayed flush that failed runs again.
const flushRetry = 5 * time.Second

// flushSchedule keeps the delayed flushes of a gateway without a ScheduleFlush.
type flushSchedule struct {
	mu    sync.Mutex
	plans map[string]*flushPlan // by namespace
}

// flushPlan is what one namespace awaits. The zero time is none.
type flushPlan struct {
	coming time.Time
	// passed is a flush that fell due and has not ended. Nothing replaces or
	// cancels it, but for a later one that falls due.
	passed    time.Time
	running   bool
	notBefore time.Time
}

func (p *flushPlan) advance() {
	if !p.coming.IsZero() && time.Until(p.coming) <= 0 {
		p.passed, p.coming = p.coming, time.Time{}
	}
}

func (s *flushSchedule) set(_ context.Context, namespace string, at time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.plans[namespace] == nil {
		s.plans[namespace] = &flushPlan{}
	}
	p := s.plans[namespace]
	p.advance()
	p.coming = at
	return nil
}

// announce tells the store of a plan that has changed, and drops an empty one.
func (s *flushSchedule) announce(to store.Store, namespace string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.plans[namespace]
	if p == nil {
		return
	}
	moments := slices.DeleteFunc([]time.Time{p.passed, p.coming}, time.Time.IsZero)
	store.CutterOf(to).Hide(namespace, moments...)
	if len(moments) == 0 {
		delete(s.plans, namespace)
	}
}

func (g *Gateway) runDueFlushes() {
	s := &g.flushes
	s.mu.Lock()
	defer s.mu.Unlock()
	for namespace, p := range s.plans {
		if p.advance(); !p.passed.IsZero() && !p.running && time.Until(p.notBefore) <= 0 {
			moment := p.passed
			p.running = true
			g.goroutines.Go(func() { g.runDueFlush(namespace, p, moment) })
		}
	}
}

func (g *Gateway) runDueFlush(namespace string, p *flushPlan, moment time.Time) {
	err := g.watchFlush(g.ctx, namespace, func(ctx context.Context) error {
		return store.CutterOf(g.tenant(namespace).store).FlushBefore(ctx, namespace, moment)
	})
	s := &g.flushes
	defer s.announce(g.tenant(namespace).store, namespace)
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.running = false; err != nil {
		g.log.Warn("a delayed flush_all failed, and will run again", "namespace", namespace, "error", err)
		p.notBefore = time.Now().Add(flushRetry)
	} else if p.passed.Equal(moment) {
		p.passed = time.Time{}
	}
}
