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

	// The balance pays for warming up, until the hits come.
	fullBalance   = 64_000 * readPrice
	resumeBalance = fullBalance / 4
	longestRest   = 30 * time.Second
)

// thrift keeps the cache from costing more than it saves. When the balance is
// spent, reads pass the cache by until they have earned it another try.
type thrift struct {
	balance atomic.Int64
	restAt  atomic.Int64 // when the rest began, or 0
}

// Tally is what the cache has done for one batch.
type Tally struct {
	Reads, Hits uint64
	gain        int64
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

// Resting reports whether some reads are to pass the cache by, and then counts them.
func (t *Table) Resting(reads int) bool {
	restAt := t.thrift.restAt.Load()
	if restAt == 0 {
		return false
	}
	if t.thrift.balance.Add(int64(reads)*allowed) < resumeBalance && time.Since(epoch)-time.Duration(restAt) < longestRest {
		t.cache.misses.Add(uint64(reads))
		return true
	}
	t.thrift.balance.Store(resumeBalance)
	t.thrift.restAt.Store(0)
	return false
}

// Count takes in a batch that has used the cache.
func (t *Table) Count(tally Tally) {
	if tally.Hits > 0 {
		t.cache.hits.Add(tally.Hits)
	}
	if tally.Reads > tally.Hits {
		t.cache.misses.Add(tally.Reads - tally.Hits)
	}
	t.thrift.book(tally.gain + int64(tally.Reads)*(allowed-lookPrice))
}

func (t *thrift) book(gain int64) {
	if gain >= 0 && t.balance.Load() >= fullBalance {
		return
	}
	if t.balance.Add(gain) < 0 {
		t.restAt.CompareAndSwap(0, int64(time.Since(epoch)))
	}
}
