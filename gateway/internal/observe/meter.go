package observe

import (
	"math/bits"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Latency bucket i holds what took at most firstBound<<i, and the last one the rest.
	firstBound = 10 * time.Microsecond
	numBuckets = 21
)

var stripeCount = 4 * runtime.NumCPU()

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

// stripe is a part of the tally. Each Window has one, and windows stay with a
// processor, so a batch takes one lock that nobody else wants.
type stripe struct {
	mu sync.Mutex
	tally
	nobodys usage // of clients that need a login
	sampler sampler
	served  atomic.Uint64
}

// meter counts for a gateway. Nothing in it ever falls.
type meter struct {
	stripes []stripe
	next    atomic.Uint32
}

// add counts something outside a batch.
func (m *meter) add(what Count, n int) {
	s := &m.stripes[rand.IntN(len(m.stripes))]
	s.mu.Lock()
	s.counts[what] += uint64(n)
	s.mu.Unlock()
}

func (m *meter) sum() *tally {
	total := new(tally)
	for i := range m.stripes {
		s := &m.stripes[i]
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

// Served returns the number of operations that have run.
func (o *Observer) Served() (n uint64) {
	for i := range o.meter.stripes {
		n += o.meter.stripes[i].served.Load()
	}
	return n
}

func addTo(total, part []uint64) {
	for i, n := range part {
		total[i] += n
	}
}

func bucketOf(d time.Duration) int {
	return min(bits.Len64(uint64(max(d-1, 0)/firstBound)), numBuckets-1)
}
