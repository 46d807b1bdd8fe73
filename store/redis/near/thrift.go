package near

import (
	"sync/atomic"
	"time"
)

// What things cost the gateway and Redis together, in hundredths of a small read.
const (
	readPrice   = 100
	lookPrice   = 8
	fillPrice   = fillCost * readPrice
	orphanPrice = 5 * readPrice
	tripPrice   = 10 * readPrice
	// allowed is what the cache may add to each read for which it does nothing.
	allowed = 2

	// From wideBatch reads on, those of one master can share a barrier with a gain.
	wideBatch = 32
)

// thrift keeps the cache from costing more than it saves. When the balance is
// spent, reads pass the cache by until they have earned it another try.
type thrift struct {
	full        int64 // It pays for warming up, until the hits come. A try gets a quarter.
	longestRest time.Duration

	balance atomic.Int64
	restAt  atomic.Int64 // when the rest began, or 0
}

// thrifts has one for the batches that gain from any hit, and one for the rest. These
// gain only from large values, which need little warming up.
type thrifts struct{ wide, narrow thrift }

func (t *thrifts) open() {
	t.wide.full, t.wide.longestRest = 200_000*readPrice, 30*time.Second
	t.narrow.full, t.narrow.longestRest = 4_000*readPrice, time.Second
	t.wide.balance.Store(t.wide.full)
	t.narrow.balance.Store(t.narrow.full)
}

// Tally is what the cache has done for one batch.
type Tally struct {
	Reads, Hits uint64
	gain        int64
	thrift      *thrift
}

// Hit counts a read that an entry has answered.
func (t *Tally) Hit(size int) {
	t.Hits++
	t.gain += readPrice + int64(size)*fillPrice/largeEntry
}

// Barrier counts one that costs as much as some small reads.
func (t *Tally) Barrier(reads int) { t.gain -= int64(reads) * readPrice }

// SavedTrip counts a batch that needed nothing from Redis.
func (t *Tally) SavedTrip() { t.gain += tripPrice }

// Fill counts one.
func (t *Tally) Fill() { t.gain -= fillPrice }

// Begin returns the tally for a batch of some reads, which may be lax about stale
// copies. It reports false, and counts them, if they are to pass the cache by.
func (t *Table) Begin(reads int, lax bool) (Tally, bool) {
	h := &t.thrifts.narrow
	if lax || reads >= wideBatch {
		h = &t.thrifts.wide
	}
	if restAt := h.restAt.Load(); restAt != 0 {
		if h.balance.Add(int64(reads)*allowed) < h.full/4 && time.Since(epoch)-time.Duration(restAt) < h.longestRest {
			t.cache.misses.Add(uint64(reads))
			return Tally{}, false
		}
		h.balance.Store(h.full / 4)
		h.restAt.Store(0)
	}
	return Tally{Reads: uint64(reads), thrift: h}, true
}

// Count takes in a batch that has used the cache.
func (t *Table) Count(tally Tally) {
	if tally.Hits > 0 {
		t.cache.hits.Add(tally.Hits)
	}
	if tally.Reads > tally.Hits {
		t.cache.misses.Add(tally.Reads - tally.Hits)
	}
	tally.thrift.book(tally.gain + int64(tally.Reads)*(allowed-lookPrice) - t.orphaned.Swap(0)*orphanPrice)
}

func (t *thrift) book(gain int64) {
	if gain >= 0 && t.balance.Load() >= t.full {
		return
	}
	if t.balance.Add(gain) < 0 {
		t.restAt.CompareAndSwap(0, int64(time.Since(epoch)))
	}
}
