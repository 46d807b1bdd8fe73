package gateway

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

// flushRetry is the pause before a delayed flush that failed runs again.
const flushRetry = 5 * time.Second

// flushSchedule keeps the delayed flushes of a gateway without a ScheduleFlush.
type flushSchedule struct {
	mu    sync.Mutex
	plans map[string]flushPlan // by namespace
}

// flushPlan is what one namespace awaits. The zero time is none.
type flushPlan struct {
	coming time.Time
	// passed is a flush that fell due and has not ended. Nothing replaces or
	// cancels it, but for a later one that falls due.
	passed  time.Time
	running bool
}

// planFlush is the ScheduleFlush of a gateway that was given none.
func (g *Gateway) planFlush(_ context.Context, namespace string, at time.Time) error {
	g.flushes.mu.Lock()
	defer g.flushes.mu.Unlock()
	g.changePlan(namespace, func(p *flushPlan) { p.coming = at })
	return nil
}

// changePlan needs the lock. It tells the store of the new plan, and drops an empty one.
func (g *Gateway) changePlan(namespace string, change func(*flushPlan)) {
	p := g.flushes.plans[namespace]
	if p.comingIsDue() {
		p.passed, p.coming = p.coming, time.Time{}
	}
	change(&p)
	moments := slices.DeleteFunc([]time.Time{p.passed, p.coming}, time.Time.IsZero)
	store.CutterOf(g.tenant(namespace).store).Hide(namespace, moments...)
	if g.flushes.plans[namespace] = p; len(moments) == 0 {
		delete(g.flushes.plans, namespace)
	}
}

func (p flushPlan) comingIsDue() bool { return !p.coming.IsZero() && time.Until(p.coming) <= 0 }

func (g *Gateway) runDueFlushes() {
	g.flushes.mu.Lock()
	defer g.flushes.mu.Unlock()
	for namespace, p := range g.flushes.plans {
		if !p.running && (p.comingIsDue() || !p.passed.IsZero()) {
			g.changePlan(namespace, func(p *flushPlan) {
				moment := p.passed
				p.running = true
				g.goroutines.Go(func() { g.runDueFlush(namespace, moment) })
			})
		}
	}
}

func (g *Gateway) runDueFlush(namespace string, moment time.Time) {
	err := g.watchFlush(g.ctx, namespace, func(ctx context.Context) error {
		return store.CutterOf(g.tenant(namespace).store).FlushBefore(ctx, namespace, moment)
	})
	if err != nil {
		g.log.Warn("a delayed flush_all failed, and will run again", "namespace", namespace, "error", err)
		pause.For(g.ctx, flushRetry)
	}
	g.flushes.mu.Lock()
	defer g.flushes.mu.Unlock()
	g.changePlan(namespace, func(p *flushPlan) {
		if p.running = false; err == nil && p.passed.Equal(moment) {
			p.passed = time.Time{}
		}
	})
}
