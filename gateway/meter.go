package gateway

import (
	"math/bits"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/wire"
)

// count is a thing that is counted, other than an operation.
type count uint8

const (
	accepted count = iota
	refusedTotal
	refusedPerIP
	refusedPerUser
	acceptPauses
	handshakeErrors
	idleKicks
	readTimeouts
	writeTimeouts
	memoryWaits
	memoryTimeouts
	panics
	logins
	loginErrors
	denied
	flushes
	bytesRead
	bytesWritten
	batches
	slowBatches
	monitorDrops
	numCounts
)

const (
	// Latency bucket i holds what took at most firstBound<<i, and the last one the rest.
	firstBound = 10 * time.Microsecond
	numBuckets = 21
	// sampleEvery is the mean distance between operations that count towards hot keys.
	sampleEvery = 16
)

// tally is all that is counted. Every counter is a sum over its cells.
type tally struct {
	counts [numCounts]uint64
	verbs  [numVerbs]verbTally
}

type verbTally struct {
	results [numResults]uint64
	buckets [numBuckets]uint64
	time    time.Duration
}

// shard is a part of the tally. Each workspace has one, and workspaces stay
// with a processor, so a batch takes one lock that nobody else wants.
type shard struct {
	mu sync.Mutex
	tally
	untilSample int
}

// meter counts for a gateway. Nothing in it ever falls: "stats reset" only
// moves the baseline.
type meter struct {
	shards   []shard
	next     atomic.Uint32
	baseline atomic.Pointer[tally]
}

func (m *meter) init() {
	m.shards = make([]shard, 4*runtime.NumCPU())
	m.baseline.Store(new(tally))
}

func (m *meter) nextShard() *shard { return &m.shards[m.next.Add(1)%uint32(len(m.shards))] }

// add counts something outside a batch.
func (m *meter) add(what count, n int) {
	s := &m.shards[rand.IntN(len(m.shards))]
	s.mu.Lock()
	s.counts[what] += uint64(n)
	s.mu.Unlock()
}

func (m *meter) sum() *tally {
	total := new(tally)
	for i := range m.shards {
		s := &m.shards[i]
		s.mu.Lock()
		addTo(total.counts[:], s.counts[:])
		for v := range s.verbs {
			addTo(total.verbs[v].results[:], s.verbs[v].results[:])
			addTo(total.verbs[v].buckets[:], s.verbs[v].buckets[:])
			total.verbs[v].time += s.verbs[v].time
		}
		s.mu.Unlock()
	}
	return total
}

func addTo(total, part []uint64) {
	for i, n := range part {
		total[i] += n
	}
}

func bucketOf(d time.Duration) int {
	return min(bits.Len64(uint64(max(d-1, 0)/firstBound)), numBuckets-1)
}

// record counts a window before its replies are sent, so that a client that has
// a reply finds the request in the counters.
func (c *conn) record(w *workspace) {
	c.requests.Add(uint64(len(w.requests)))
	c.tally(w)
	if len(w.batch.Ops) == 0 {
		return
	}
	if threshold := c.view.Settings.SlowlogThreshold; threshold > 0 && w.elapsed >= threshold {
		c.logSlow(w)
	}
	if watchers := c.g.monitors.list.Load(); watchers != nil {
		c.publish(w, *watchers)
	}
	if c.g.log.IsTrace() {
		c.trace(w)
	}
}

func (c *conn) tally(w *workspace) {
	bucket, s := bucketOf(w.elapsed), w.shard
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[bytesRead] += uint64(w.read)
	s.counts[bytesWritten] += uint64(w.written + w.out.Len())
	w.read, w.written = 0, 0
	if len(w.batch.Ops) > 0 {
		s.counts[batches]++
	}
	for i := range w.requests {
		r := &w.requests[i]
		if r.op == nil && (r.verdict != wire.Done || !r.Traits.Has(wire.Oversized)) {
			if r.verdict == wire.Denied || r.verdict == wire.LoginRequired {
				s.counts[denied]++
			}
			continue
		}
		verb, result := classify(r)
		v := &s.verbs[verb]
		v.results[result]++
		v.buckets[bucket]++
		v.time += w.elapsed
		if s.untilSample--; s.untilSample < 0 && r.op != nil {
			// A random distance cannot fall in step with a client's pattern.
			s.untilSample = rand.IntN(2*sampleEvery - 1)
			c.g.hot.Add(w.batch.Namespace, r.op.Key)
		}
	}
}
