package gateway

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

const (
	maxHotKeys    = 100
	slowLogLength = 128
	monitorQueue  = 1024
)

// HotKey is a key that was used often of late.
type HotKey struct {
	Namespace string
	Key       string  // any bytes
	Rate      float64 // estimated operations a second
	Share     float64 // estimated part of all operations, from 0 to 1
}

// HotKeys returns up to 100 of the most used keys, hottest first. They are
// estimated from a sample, in which the last 20 seconds weigh the most.
func (g *Gateway) HotKeys() []HotKey {
	var keys []HotKey
	for _, e := range g.hot.Top(maxHotKeys, g.now()) {
		keys = append(keys, HotKey{e.Namespace, e.Key, e.Rate * sampleEvery, e.Share})
	}
	return keys
}

// Event is one finished operation. It holds no value.
type Event struct {
	Time            time.Time
	Duration        time.Duration // of its whole batch
	Connection      uint64
	Remote          string
	User, Namespace string
	Verb, Result    string // as in VerbStats
	Key             string // any bytes
	Size            int    // of the value
	Batch           int    // operations that ran together with it, itself included
	Dropped         uint64 // events that a monitor lost just before this one
}

func (c *conn) event(w *workspace, r *request) Event {
	verb, result := classify(r)
	return Event{
		Time: time.Now(), Duration: w.elapsed,
		Connection: c.id, Remote: c.remote(), User: c.session.identity.name(), Namespace: w.batch.Namespace,
		Verb: verb.String(), Result: result.String(), Key: string(r.op.Key),
		Size: valueSize(r.op), Batch: len(w.batch.Ops),
	}
}

func valueSize(op *store.Op) int { return max(len(op.Value), len(op.Result.Value), op.Result.Size) }

// trace logs each operation, as memcached's -vv does.
func (c *conn) trace(w *workspace) {
	for i := range w.requests {
		if r := &w.requests[i]; r.op != nil {
			e := c.event(w, r)
			c.g.log.Trace(e.Verb, "connection", e.Connection, "namespace", e.Namespace, "key", quote(e.Key), "result", e.Result)
		}
	}
}

// slowLog is a ring of the latest slow operations.
type slowLog struct {
	mu     sync.Mutex
	added  int
	events [slowLogLength]Event
}

// logSlow enters a slow batch by the operation most likely to blame: one that
// failed, or else the one with the largest value.
func (c *conn) logSlow(w *workspace) {
	var blamed *request
	for i := range w.requests {
		r := &w.requests[i]
		if r.op != nil && r.op.Result.Err != nil {
			blamed = r
			break
		}
		if r.op != nil && (blamed == nil || valueSize(r.op) > valueSize(blamed.op)) {
			blamed = r
		}
	}
	c.g.meter.add(slowBatches, 1)
	e, l := c.event(w, blamed), &c.g.slow
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events[l.added%slowLogLength] = e
	l.added++
}

// SlowLog returns the latest 128 slow batches, newest first. Each is shown by
// an operation that failed, or else by the one with the largest value.
func (g *Gateway) SlowLog() []Event {
	l := &g.slow
	l.mu.Lock()
	defer l.mu.Unlock()
	events := make([]Event, min(l.added, slowLogLength))
	for i := range events {
		events[i] = l.events[(l.added-1-i)%slowLogLength]
	}
	return events
}

// Filter selects events. An empty field matches all.
type Filter struct {
	Namespace, User, Verb, KeyPrefix string
}

type watcher struct {
	filter Filter
	prefix []byte

	mu      sync.Mutex
	events  chan Event // nil once closed
	dropped uint64
}

// monitors is copied on each change, so that a batch pays one load for it.
type monitors struct {
	mu   sync.Mutex
	list atomic.Pointer[[]*watcher] // nil while nobody watches
}

// toggle adds w, or removes it if it is there.
func (m *monitors) toggle(w *watcher) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var list []*watcher
	if old := m.list.Load(); old != nil {
		list = slices.Clone(*old)
	}
	if i := slices.Index(list, w); i >= 0 {
		list = slices.Delete(list, i, i+1)
	} else {
		list = append(list, w)
	}
	if len(list) == 0 {
		m.list.Store(nil)
	} else {
		m.list.Store(&list)
	}
}

// Monitor streams the matching operations until ctx ends or g closes, and then
// closes the channel. A reader that falls behind loses events, and never slows
// the traffic.
func (g *Gateway) Monitor(ctx context.Context, f Filter) <-chan Event {
	events := make(chan Event, monitorQueue)
	w := &watcher{filter: f, prefix: []byte(f.KeyPrefix), events: events}
	g.monitors.toggle(w)
	go func() {
		select {
		case <-ctx.Done():
		case <-g.ctx.Done():
		}
		g.monitors.toggle(w)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.events = nil
		close(events)
	}()
	return events
}

func (c *conn) publish(w *workspace, watchers []*watcher) {
	for _, watcher := range watchers {
		f := &watcher.filter
		if matches(f.Namespace, w.batch.Namespace) && matches(f.User, c.session.identity.name()) {
			c.offer(w, watcher)
		}
	}
}

func (c *conn) offer(w *workspace, to *watcher) {
	to.mu.Lock()
	defer to.mu.Unlock()
	dropped := 0
	for i := range w.requests {
		r := &w.requests[i]
		if r.op == nil || to.events == nil || !bytes.HasPrefix(r.op.Key, to.prefix) {
			continue
		}
		switch verb, _ := classify(r); {
		case !matches(to.filter.Verb, verb.String()):
		case len(to.events) == cap(to.events):
			to.dropped++
			dropped++
		default:
			e := c.event(w, r)
			e.Dropped, to.dropped = to.dropped, 0
			to.events <- e // the lock keeps other senders from taking the place
		}
	}
	if dropped > 0 {
		c.g.meter.add(monitorDrops, dropped)
	}
}

func matches(want, got string) bool { return want == "" || want == got }
