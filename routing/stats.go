package routing

import (
	"slices"
	"sync/atomic"
	"time"
)

var latencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond,
}

// ShardStats describes the traffic to one master. A retry counts as a call.
type ShardStats struct {
	Addr  string
	Slots int
	// Connected is false while the last attempt to connect has failed.
	Connected bool

	Calls     uint64
	Errors    uint64 // calls that got no reply, or an error other than a redirect or NOSCRIPT
	Redirects uint64
	Latency   Histogram // of the calls that got a reply, from queueing on

	// Refusals counts its error replies by kind, such as no_permission.
	Refusals  map[string]uint64
	LastError ShardError // zero if there has been none
}

// Histogram counts durations.
type Histogram struct {
	Bounds []time.Duration
	// Counts[i] is the number above Bounds[i-1] and up to Bounds[i]. One further
	// element counts those above every bound.
	Counts []uint64
	Sum    time.Duration
}

// counters is the live form of ShardStats.
type counters struct {
	calls, errors, redirects atomic.Uint64
	latencies                [len(latencyBounds) + 1]atomic.Uint64
	latencySum               atomic.Int64
}

func (c *counters) observe(latency time.Duration, calls int) {
	latency = max(latency, 0)
	bucket, _ := slices.BinarySearch(latencyBounds[:], latency)
	c.latencies[bucket].Add(uint64(calls))
	c.latencySum.Add(int64(latency) * int64(calls))
}

// Shards returns the counters of the current masters, sorted by address.
func (r *Router) Shards() []ShardStats {
	t := r.table.Load()
	shards := make([]ShardStats, len(t.masters))
	for i, n := range t.masters {
		s := ShardStats{
			Addr:      n.addr,
			Connected: !n.unreachable.Load(),
			Calls:     n.stats.calls.Load(),
			Errors:    n.stats.errors.Load(),
			Redirects: n.stats.redirects.Load(),
			Latency:   Histogram{Bounds: slices.Clone(latencyBounds[:]), Sum: time.Duration(n.stats.latencySum.Load())},
		}
		for bucket := range n.stats.latencies {
			s.Latency.Counts = append(s.Latency.Counts, n.stats.latencies[bucket].Load())
		}
		for _, slots := range t.ranges {
			if slots.Addr == n.addr {
				s.Slots += slots.Last - slots.First + 1
			}
		}
		n.report(&s)
		shards[i] = s
	}
	return shards
}
