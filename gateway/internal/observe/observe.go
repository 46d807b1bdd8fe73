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
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/gateway/internal/observe/hotkeys"
	"github.com/redcouch/redcouch/store"
)

// Observer observes one gateway.
type Observer struct {
	log        hclog.Logger
	epoch      time.Time
	meter      meter
	hot, heavy *hotkeys.Table // by operations, and by bytes
	slow       slowLog
	monitors   monitors
	ledgers    ledgers
	baselines  sync.Map // by View, the counters' totals at its last "stats reset"
}

// New returns an Observer that traces operations to log, at that level.
func New(log hclog.Logger) *Observer {
	o := &Observer{log: log, epoch: time.Now(), hot: hotkeys.New(), heavy: hotkeys.New()}
	o.meter.stripes = make([]stripe, stripeCount)
	o.ledgers.byName.Store(&map[string]*Ledger{})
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

// Window describes the requests that one connection ran together.
type Window struct {
	Connection   uint64
	Remote, User string
	Ledger       *Ledger // nil while the client needs a login

	Batch         *store.Batch
	TooLarge      int           // further requests, whose values were too large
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
	w.TooLarge, w.Denied, w.Read, w.Written, w.Elapsed = 0, 0, 0, 0, 0
}

// tally pays for the counters once for each run of operations that ended alike.
func (o *Observer) tally(w *Window) {
	bucket, s := bucketOf(w.Elapsed), &o.meter.stripes[w.stripe]
	s.mu.Lock()
	defer s.mu.Unlock()
	used := w.Ledger.part(s, w.stripe)
	count := func(verb verb, result result, n int) {
		used.results[verb][result] += uint64(n)
		v := &s.verbs[verb]
		v.results[result] += uint64(n)
		v.buckets[bucket] += uint64(n)
		v.time += w.Elapsed * time.Duration(n)
	}
	used.denied += uint64(w.Denied)
	used.read += uint64(w.Read)
	used.written += uint64(w.Written)
	s.counts[BytesRead] += uint64(w.Read)
	s.counts[BytesWritten] += uint64(w.Written)
	s.counts[Denied] += uint64(w.Denied)
	if w.TooLarge > 0 {
		count(verbSet, resultTooLarge, w.TooLarge)
	}
	ops := w.Batch.Ops
	if len(ops) == 0 {
		return
	}
	s.counts[Batches]++
	s.served.Add(uint64(len(ops)))
	for len(ops) > 0 {
		n := 1
		for n < len(ops) && alike(&ops[0], &ops[n]) {
			n++
		}
		verb, result := classify(&ops[0])
		count(verb, result, n)
		ops = ops[n:]
	}
	o.sample(&s.sampler, w.Batch)
}
