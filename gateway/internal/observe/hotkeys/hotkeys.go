// Package hotkeys finds the frequent keys of a stream, in fixed memory.
//
// A key hashes to a set of a few slots. A newcomer to a full set wears down the
// set's weakest key and takes its slot at zero, so rare keys cancel one another
// and frequent ones keep nearly their true counts.
package hotkeys

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
)

const (
	sets = 128
	ways = 4
	// halfLife is how often all counts are halved, so that the past fades.
	halfLife = 10 * time.Second
)

type slot struct {
	hash      uint64
	count     uint32
	length    uint8
	key       [store.MaxKeyLength]byte
	namespace string
}

// Table is safe for concurrent use. Its times count from any one fixed moment.
type Table struct {
	seed maphash.Seed

	mu     sync.Mutex
	total  float64
	since  time.Duration // the counts are worth the time from here to now
	halved time.Duration
	slots  [sets][ways]slot
}

// New returns a table that is empty at time 0.
func New() *Table { return &Table{seed: maphash.MakeSeed()} }

// Add counts one use of a key. It does not allocate.
func (t *Table) Add(namespace string, key []byte) {
	hash := maphash.Bytes(t.seed, key) + 31*maphash.String(t.seed, namespace)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total++
	set := &t.slots[hash%sets]
	weakest := &set[0]
	for i := range set {
		s := &set[i]
		if s.hash == hash {
			s.count++
			return
		}
		if s.count < weakest.count {
			weakest = s
		}
	}
	if weakest.count > 1 {
		weakest.count--
		return
	}
	weakest.hash, weakest.count, weakest.namespace = hash, 1, namespace
	weakest.length = uint8(copy(weakest.key[:], key))
}

// Age lets the past fade. Call it often.
func (t *Table) Age(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now-t.halved < halfLife {
		return
	}
	t.halved, t.since, t.total = now, (t.since+now)/2, t.total/2
	for i := range t.slots {
		for j := range t.slots[i] {
			t.slots[i][j].count /= 2
		}
	}
}

// Entry is a frequent key.
type Entry struct {
	Namespace, Key string
	Rate           float64 // uses a second
	Share          float64 // of all uses
}

// Top returns the n most frequent keys, in that order.
func (t *Table) Top(n int, now time.Duration) []Entry {
	var top []Entry
	t.mu.Lock()
	seconds := max(now-t.since, time.Millisecond).Seconds()
	for i := range t.slots {
		for j := range t.slots[i] {
			if s := &t.slots[i][j]; s.count > 0 {
				count := float64(s.count)
				top = append(top, Entry{s.namespace, string(s.key[:s.length]), count / seconds, count / t.total})
			}
		}
	}
	t.mu.Unlock()
	slices.SortFunc(top, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Key, b.Key))
	})
	return top[:min(n, len(top))]
}
