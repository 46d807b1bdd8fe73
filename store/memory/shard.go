package memory

import (
	"container/heap"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

const (
	// itemOverhead is what an item takes besides its name and value: its
	// struct, and its share of the map and the heap.
	itemOverhead = 192
	// sweepRun bounds how many items the sweeper handles in one hold of a lock.
	sweepRun = 256
	// minShrink is the size below which a map is not worth rebuilding.
	minShrink = 256
)

// content is what operations read and write. Times are Unix milliseconds.
type content struct {
	value       []byte
	cas         uint64
	expires     int64 // 0 is never
	used        int64 // the last write or counted read
	lockedUntil int64
	flags       uint32
	state       store.State // of Stale, Leased and Fetched
}

func (c *content) expired(now int64) bool { return c.expires != 0 && c.expires <= now }

type item struct {
	content
	name         string // namespace:key
	newer, older *item
	tick         int64 // orders the last uses of items across shards
	// due is when the sweeper looks at the item, or 0 if it is not in the heap.
	// It may be earlier than expires, so that putting off an expiry, as most
	// overwrites do, costs no heap operation.
	due   int64
	index int
}

func footprint(name, value int) int64 { return int64(itemOverhead + name + value) }

// shard holds the items whose names hash to it. The callers of its methods hold
// mu, except those of evict and expire.
type shard struct {
	mu      sync.Mutex
	items   map[string]*item
	peak    int  // the most items that this map has held
	ring    item // ring.older is the most recently used item, and ring.newer the least
	dues    dueHeap
	expired uint64
	bytes   *atomic.Int64 // the whole store's
	oldest  atomic.Int64  // the tick of ring.newer, for evictors to read without mu
}

func (sh *shard) init(bytes *atomic.Int64) {
	sh.items, sh.bytes = make(map[string]*item), bytes
	sh.ring = item{newer: &sh.ring, older: &sh.ring, tick: math.MaxInt64}
	sh.publishOldest()
}

func (sh *shard) publishOldest() {
	if tick := sh.ring.newer.tick; sh.oldest.Load() != tick {
		sh.oldest.Store(tick)
	}
}

// find returns the live item of that name, or nil.
func (sh *shard) find(name []byte, now int64) *item {
	it := sh.items[string(name)]
	if it != nil && it.expired(now) {
		sh.remove(it)
		sh.expired++
		return nil
	}
	return it
}

// insert adds an item without content, which the caller must bump.
func (sh *shard) insert(name []byte) *item {
	it := &item{name: string(name)}
	it.newer, it.older = it, it
	sh.items[it.name] = it
	sh.peak = max(sh.peak, len(sh.items))
	sh.bytes.Add(footprint(len(name), 0))
	return it
}

func (sh *shard) update(it *item, c *content) {
	if grown := len(c.value) - len(it.value); grown != 0 {
		sh.bytes.Add(int64(grown))
	}
	it.content = *c
	switch {
	case it.expires == 0:
	case it.due == 0:
		it.due = it.expires
		heap.Push(&sh.dues, it)
	case it.expires < it.due:
		it.due = it.expires
		heap.Fix(&sh.dues, it.index)
	}
}

// bump makes it the most recently used item.
func (sh *shard) bump(it *item, tick int64) {
	it.newer.older, it.older.newer = it.older, it.newer
	it.newer, it.older, it.tick = &sh.ring, sh.ring.older, tick
	it.older.newer, sh.ring.older = it, it
	sh.publishOldest()
}

func (sh *shard) remove(it *item) {
	delete(sh.items, it.name)
	it.newer.older, it.older.newer = it.older, it.newer
	if it.due != 0 {
		heap.Remove(&sh.dues, it.index)
	}
	sh.bytes.Add(-footprint(len(it.name), len(it.value)))
	sh.publishOldest()
}

// evict removes an expired item or else the least recently used, and reports
// whether a live one had to go.
func (sh *shard) evict(now int64) bool {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	it := sh.ring.newer
	if it == &sh.ring {
		return false
	}
	if len(sh.dues) > 0 && sh.dues[0].expired(now) {
		it = sh.dues[0]
	}
	sh.remove(it)
	if it.expired(now) {
		sh.expired++
		return false
	}
	return true
}

// expire removes some expired items, and reports whether there may be more.
func (sh *shard) expire(now int64) bool {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for range sweepRun {
		if len(sh.dues) == 0 || sh.dues[0].due > now {
			sh.shrink()
			return false
		}
		switch it := sh.dues[0]; {
		case it.expired(now):
			sh.remove(it)
			sh.expired++
		case it.expires == 0:
			heap.Pop(&sh.dues)
			it.due = 0
		default:
			it.due = it.expires
			heap.Fix(&sh.dues, 0)
		}
	}
	return true
}

// shrink rebuilds a map that is mostly empty, since a Go map keeps the memory
// of its deleted entries.
func (sh *shard) shrink() {
	if sh.peak < minShrink || len(sh.items) > sh.peak/4 {
		return
	}
	items := make(map[string]*item, len(sh.items))
	maps.Copy(items, sh.items)
	sh.items, sh.peak, sh.dues = items, len(items), slices.Clone(sh.dues)
}

// dueHeap is a heap.Interface with the earliest due item first.
type dueHeap []*item

func (h *dueHeap) Len() int           { return len(*h) }
func (h *dueHeap) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }

func (h *dueHeap) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i, j
}

func (h *dueHeap) Push(x any) {
	if it, ok := x.(*item); ok {
		it.index = len(*h)
		*h = append(*h, it)
	}
}

func (h *dueHeap) Pop() any {
	last := len(*h) - 1
	it := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return it
}
