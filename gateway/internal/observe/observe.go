// Package observe keeps what an operator can learn of a gateway's traffic.
//
//	Window ─▶ Record ─┬▶ counters and histograms, and counters by namespace
//	                  ├▶ hot keys, from a sample
//	                  └▶ slow log, monitors, trace
//
// A Window belongs to one goroutine at a time. All else is safe for concurrent
// use. Recording allocates only for the slow log, a monitor or the trace.
package observe

import (
	"math/rand/v2"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway/internal/observe/hotkeys"
	"github.com/redcouch/redcouch/store"
)

const maxHotKeys = 100

// Observer observes one gateway.
type Observer struct {
	log       hclog.Logger
	epoch     time.Time
	meter     meter
	hot       *hotkeys.Table
	slow      slowLog
	monitors  monitors
	ledgers   ledgers
	baselines baselines
}

// New returns an Observer that traces operations to log, at that level.
func New(log hclog.Logger) *Observer {
	o := &Observer{log: log, epoch: time.Now(), hot: hotkeys.New()}
	o.meter.init()
	o.ledgers.init(len(o.meter.stripes))
	return o
}

// Count counts one thing that happened outside a window.
func (o *Observer) Count(what Count) { o.meter.add(what, 1) }

// Add is Count for n of them.
func (o *Observer) Add(what Count, n int) { o.meter.add(what, n) }

// Replied counts n bytes that a client was sent outside a window.
func (o *Observer) Replied(to *Ledger, n int) {
	o.tally(&Window{Ledger: to, Written: n, Batch: new(store.Batch), stripe: rand.IntN(len(o.meter.stripes))})
}

// Request is one that ran, or whose value was too large to.
type Request struct {
	Op        *store.Op // nil if nothing ran
	Oversized bool
}

// Window describes the requests that one connection ran together.
type Window struct {
	Connection   uint64
	Remote, User string
	Ledger       *Ledger // nil while the client needs a login

	Batch         *store.Batch
	Requests      []Request
	Denied        int           // further requests, which lacked a login or a right
	Read, Written int           // bytes
	Elapsed       time.Duration // in the store

	stripe int
}

// NewWindow returns an empty Window for the requests of batch. Keep it for reuse.
func (o *Observer) NewWindow(batch *store.Batch) Window {
	m := &o.meter
	return Window{Batch: batch, stripe: int(m.next.Add(1) % uint32(len(m.stripes)))}
}

// Record counts w and empties it. A batch that took slow or longer goes into the
// slow log, unless slow is 0.
func (o *Observer) Record(w *Window, slow time.Duration) {
	o.tally(w)
	if len(w.Batch.Ops) > 0 {
		if slow > 0 && w.Elapsed >= slow {
			o.logSlow(w)
		}
		if watchers := o.monitors.list.Load(); watchers != nil {
			o.publish(w, *watchers)
		}
		if o.log.IsTrace() {
			o.trace(w)
		}
	}
	w.Requests, w.Denied, w.Read, w.Written, w.Elapsed = w.Requests[:0], 0, 0, 0, 0
}

func (o *Observer) tally(w *Window) {
	bucket, s := bucketOf(w.Elapsed), &o.meter.stripes[w.stripe]
	var nobodys usage
	used := &nobodys
	if w.Ledger != nil {
		used = &w.Ledger.parts[w.stripe].usage
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	used.add(&usage{denied: uint64(w.Denied), read: uint64(w.Read), written: uint64(w.Written)})
	s.counts[BytesRead] += uint64(w.Read)
	s.counts[BytesWritten] += uint64(w.Written)
	s.counts[Denied] += uint64(w.Denied)
	if len(w.Batch.Ops) > 0 {
		s.counts[Batches]++
	}
	for _, r := range w.Requests {
		verb, result := r.classify()
		used.count(verb, result)
		v := &s.verbs[verb]
		v.results[result]++
		v.buckets[bucket]++
		v.time += w.Elapsed
		if s.untilSample--; s.untilSample < 0 && r.Op != nil {
			// A random distance cannot fall in step with a client's pattern.
			s.untilSample = rand.IntN(2*sampleEvery - 1)
			o.hot.Add(w.Batch.Namespace, r.Op.Key)
		}
	}
}

// Age lets the past fade from the hot keys. Call it often.
func (o *Observer) Age() { o.hot.Age(time.Since(o.epoch)) }

// HotKey is a key that was used often of late.
type HotKey struct {
	Namespace string
	Key       string  // any bytes
	Rate      float64 // estimated operations a second
	Share     float64 // estimated part of all operations, from 0 to 1
}

// HotKeys returns the most used keys, hottest first.
func (o *Observer) HotKeys() []HotKey {
	var keys []HotKey
	for _, e := range o.hot.Top(maxHotKeys, time.Since(o.epoch)) {
		keys = append(keys, HotKey{e.Namespace, e.Key, e.Rate * sampleEvery, e.Share})
	}
	return keys
}
