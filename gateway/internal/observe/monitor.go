package observe

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

const monitorQueue = 1024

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

// Monitor streams the matching operations until ctx ends or stop closes, and
// then closes the channel.
func (o *Observer) Monitor(ctx context.Context, stop <-chan struct{}, f Filter) <-chan Event {
	events := make(chan Event, monitorQueue)
	w := &watcher{filter: f, prefix: []byte(f.KeyPrefix), events: events}
	o.monitors.toggle(w)
	go func() {
		select {
		case <-ctx.Done():
		case <-stop:
		}
		o.monitors.toggle(w)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.events = nil
		close(events)
	}()
	return events
}

func (o *Observer) publish(w *Window, watchers []*watcher) {
	for _, watcher := range watchers {
		f := &watcher.filter
		if matches(f.Namespace, w.Batch.Namespace) && matches(f.User, w.User) {
			o.offer(w, watcher)
		}
	}
}

func (o *Observer) offer(w *Window, to *watcher) {
	to.mu.Lock()
	defer to.mu.Unlock()
	dropped := 0
	for i := range w.Batch.Ops {
		op := &w.Batch.Ops[i]
		if to.events == nil || !bytes.HasPrefix(op.Key, to.prefix) {
			continue
		}
		switch verb, _ := classify(op); {
		case !matches(to.filter.Verb, verb.String()):
		case len(to.events) == cap(to.events):
			to.dropped++
			dropped++
		default:
			e := w.event(op)
			e.Dropped, to.dropped = to.dropped, 0
			to.events <- e // the lock keeps other senders from taking the place
		}
	}
	if dropped > 0 {
		o.meter.add(MonitorDrops, dropped)
	}
}

func matches(want, got string) bool { return want == "" || want == got }
