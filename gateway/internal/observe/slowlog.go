package observe

import (
	"slices"
	"sync"
)

const slowLogLength = 128

// slowLog holds the latest slow operations. When it is full, the namespace with
// the most entries loses its oldest, so that none can push out another's.
type slowLog struct {
	mu      sync.Mutex
	events  []*Event // oldest first
	entries map[string]int
}

func (l *slowLog) add(e *Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries == nil {
		l.entries = map[string]int{}
	}
	l.events = append(l.events, e)
	l.entries[e.Namespace]++
	if len(l.events) <= slowLogLength {
		return
	}
	most := 0
	for _, n := range l.entries {
		most = max(most, n)
	}
	i := slices.IndexFunc(l.events, func(e *Event) bool { return l.entries[e.Namespace] == most })
	namespace := l.events[i].Namespace
	if l.entries[namespace]--; most == 1 {
		delete(l.entries, namespace)
	}
	l.events = slices.Delete(l.events, i, i+1)
}

// logSlow enters a slow batch by the operation most likely to blame: one that
// failed, or else the one with the largest value.
func (o *Observer) logSlow(w *Window) {
	blamed := &w.Batch.Ops[0]
	for i := range w.Batch.Ops {
		if op := &w.Batch.Ops[i]; blamed.Result.Err == nil && (op.Result.Err != nil || valueSize(op) > valueSize(blamed)) {
			blamed = op
		}
	}
	o.meter.add(SlowBatches, 1)
	o.slow.add(new(w.event(blamed)))
}

// SlowLog returns the latest slow batches, newest first.
func (o *Observer) SlowLog() []Event {
	l := &o.slow
	l.mu.Lock()
	defer l.mu.Unlock()
	events := make([]Event, 0, len(l.events))
	for _, e := range slices.Backward(l.events) {
		events = append(events, *e)
	}
	return events
}
