package rules

import (
	"context"
	"sync"
	"time"
)

// Turns lets the flushes of a namespace remove items one at a time, since a
// removal scans the whole store. The flushes that wait share the next one. The
// zero Turns is ready, and it is safe for concurrent use.
type Turns struct {
	mu sync.Mutex
	by map[string]*turn // the namespaces in which a flush runs
}

type turn struct {
	taken   chan struct{}
	flushes int
	wanted  time.Time // the latest moment of the flushes
	removed time.Time // the last that was carried out; the taker's to use
}

// Run returns once remove has succeeded for moment or a later one.
func (ts *Turns) Run(ctx context.Context, namespace string, moment time.Time, remove func(context.Context, time.Time) error) error {
	if moment = monotonic(moment); time.Until(moment) > 0 {
		moment = time.Now()
	}
	t, leave := ts.join(orDefault(namespace), moment)
	defer leave()
	select {
	case t.taken <- struct{}{}:
		defer func() { <-t.taken }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if !t.removed.Before(moment) {
		return nil
	}
	ts.mu.Lock()
	moment = t.wanted
	ts.mu.Unlock()
	err := remove(ctx, moment)
	if err == nil {
		t.removed = moment
	}
	return err
}

func (ts *Turns) join(namespace string, moment time.Time) (t *turn, leave func()) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.by == nil {
		ts.by = map[string]*turn{}
	}
	if t = ts.by[namespace]; t == nil {
		t = &turn{taken: make(chan struct{}, 1)}
		ts.by[namespace] = t
	}
	if t.flushes++; moment.After(t.wanted) {
		t.wanted = moment
	}
	return t, func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		if t.flushes--; t.flushes == 0 {
			delete(ts.by, namespace)
		}
	}
}
