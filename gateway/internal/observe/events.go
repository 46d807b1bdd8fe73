package observe

import (
	"strconv"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
)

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

func (w *Window) event(r Request) Event {
	verb, result := r.classify()
	return Event{
		Time: time.Now(), Duration: w.Elapsed,
		Connection: w.Connection, Remote: w.Remote, User: w.User, Namespace: w.Batch.Namespace,
		Verb: verb.String(), Result: result.String(), Key: string(r.Op.Key),
		Size: valueSize(r.Op), Batch: len(w.Batch.Ops),
	}
}

func valueSize(op *store.Op) int { return max(len(op.Value), len(op.Result.Value), op.Result.Size) }

// trace logs each operation, as memcached's -vv does.
func (o *Observer) trace(w *Window) {
	for _, r := range w.Requests {
		if r.Op != nil {
			e := w.event(r)
			o.log.Trace(e.Verb, "connection", e.Connection, "namespace", e.Namespace, "key", Quote(e.Key), "result", e.Result)
		}
	}
}

// Quote makes text that may hold a client's bytes safe for a log.
func Quote(text string) string {
	quoted := strconv.QuoteToASCII(text)
	return quoted[1 : len(quoted)-1]
}

const slowLogLength = 128

// slowLog is a ring of the latest slow operations.
type slowLog struct {
	mu     sync.Mutex
	added  int
	events [slowLogLength]Event
}

// logSlow enters a slow batch by the operation most likely to blame: one that
// failed, or else the one with the largest value.
func (o *Observer) logSlow(w *Window) {
	var blamed Request
	for _, r := range w.Requests {
		if r.Op != nil && r.Op.Result.Err != nil {
			blamed = r
			break
		}
		if r.Op != nil && (blamed.Op == nil || valueSize(r.Op) > valueSize(blamed.Op)) {
			blamed = r
		}
	}
	o.meter.add(SlowBatches, 1)
	e, l := w.event(blamed), &o.slow
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events[l.added%slowLogLength] = e
	l.added++
}

// SlowLog returns the latest slow batches, newest first.
func (o *Observer) SlowLog() []Event {
	l := &o.slow
	l.mu.Lock()
	defer l.mu.Unlock()
	events := make([]Event, min(l.added, slowLogLength))
	for i := range events {
		events[i] = l.events[(l.added-1-i)%slowLogLength]
	}
	return events
}
