package link

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

var latencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond,
}

// Latencies counts how long the calls took that got a reply, from Submit on.
type Latencies struct {
	sum    atomic.Int64
	counts [len(latencyBounds) + 1]atomic.Uint64
}

func (h *Latencies) observe(latency time.Duration, calls int) {
	bucket := 0
	for bucket < len(latencyBounds) && latency > latencyBounds[bucket] {
		bucket++
	}
	h.counts[bucket].Add(uint64(calls))
	h.sum.Add(int64(max(latency, 0)) * int64(calls))
}

// Read returns the counts so far.
func (h *Latencies) Read() flow.Histogram {
	read := flow.Histogram{Bounds: slices.Clone(latencyBounds[:]), Sum: time.Duration(h.sum.Load())}
	for i := range h.counts {
		read.Counts = append(read.Counts, h.counts[i].Load())
	}
	return read
}
