package load

import (
	"cmp"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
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

// tally counts one worker's replies.
type tally struct {
	requests, keys, hits, errors uint64
	firstError                   error
	latencies                    *hdrhistogram.Histogram // in nanoseconds
}

const longestLatency = 5 * time.Hour

func newTally() tally { return tally{latencies: hdrhistogram.New(1, int64(longestLatency), 2)} }

func (t *tally) record(keys, hits int, latency time.Duration) {
	t.requests++
	t.keys += uint64(keys)
	t.hits += uint64(hits)
	_ = t.latencies.RecordValue(int64(min(max(latency, 0), longestLatency))) // It is within the range.
}

func (t *tally) fail(requests int, err error) {
	t.errors += uint64(requests)
	t.firstError = cmp.Or(t.firstError, err)
}

func (t *tally) add(other *tally) {
	t.requests += other.requests
	t.keys += other.keys
	t.hits += other.hits
	t.fail(int(other.errors), other.firstError)
	t.latencies.Merge(other.latencies)
}

func (t *tally) result(elapsed time.Duration) Result {
	at := func(percent float64) time.Duration { return time.Duration(t.latencies.ValueAtPercentile(percent)) }
	return Result{
		Elapsed: elapsed, Requests: t.requests, Keys: t.keys, Misses: t.keys - t.hits,
		Errors: t.errors, FirstError: t.firstError, P50: at(50), P99: at(99), P999: at(99.9), Max: at(100),
	}
}
