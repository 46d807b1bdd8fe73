package load

import (
	"math"
	"math/bits"
	"time"
)

// Result is what a run measured. Failed requests count only in Errors.
type Result struct {
	Elapsed  time.Duration
	Requests uint64
	// Keys is Requests, with a get counted once per key. Misses is how many of
	// those found no item.
	Keys, Misses uint64
	Errors       uint64
	FirstError   error

	// The percentiles are true to within 1%.
	P50, P99, P999, Max time.Duration
}

// PerSecond is count over the length of the run.
func (r Result) PerSecond(count uint64) float64 { return float64(count) / r.Elapsed.Seconds() }

const (
	// Each doubling of latency has 1<<stepBits buckets.
	stepBits = 6
	// Latencies are in nanoseconds, and top out after about five hours.
	latencyBits = 44
)

// tally counts one worker's replies.
type tally struct {
	requests, keys, hits, errors uint64
	firstError                   error
	slowest                      time.Duration
	buckets                      [(latencyBits - stepBits + 1) << stepBits]uint64
}

func (t *tally) record(keys, hits int, latency time.Duration) {
	t.requests++
	t.keys += uint64(keys)
	t.hits += uint64(hits)
	t.slowest = max(t.slowest, latency)
	ns := uint64(min(max(latency, 0), 1<<latencyBits-1))
	shift := max(bits.Len64(ns)-stepBits-1, 0)
	t.buckets[shift<<stepBits+int(ns>>shift)]++
}

func (t *tally) fail(requests int, err error) {
	t.errors += uint64(requests)
	if t.firstError == nil {
		t.firstError = err
	}
}

func (t *tally) add(other *tally) {
	t.requests += other.requests
	t.keys += other.keys
	t.hits += other.hits
	t.fail(int(other.errors), other.firstError)
	t.slowest = max(t.slowest, other.slowest)
	for i, n := range &other.buckets {
		t.buckets[i] += n
	}
}

// quantile returns the middle of the bucket in which share of the requests is reached.
func (t *tally) quantile(share float64) time.Duration {
	rank, seen := uint64(math.Ceil(share*float64(t.requests))), uint64(0)
	for i, n := range &t.buckets {
		if seen += n; seen >= rank {
			shift := max(i>>stepBits-1, 0)
			low := (i - shift<<stepBits) << shift
			return min(time.Duration(low+1<<shift/2), t.slowest)
		}
	}
	return t.slowest
}

func (t *tally) result(elapsed time.Duration) Result {
	return Result{
		Elapsed: elapsed, Requests: t.requests, Keys: t.keys, Misses: t.keys - t.hits,
		Errors: t.errors, FirstError: t.firstError,
		P50: t.quantile(0.5), P99: t.quantile(0.99), P999: t.quantile(0.999), Max: t.slowest,
	}
}
