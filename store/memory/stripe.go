package memory

import (
	"container/heap"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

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
	attributes  *[]byte // nil for none
	cas         uint64
	expires     int64 // 0 is never
	used        int64 // the last write or counted read
	lockedUntil int64
	born        time.Duration // the store's age at the last write of a whole new value
	flags       uint32
	state       store.State // of Stale, Leased and Fetched
}

// size is the bytes of the value and the attributes.
func (c *content) size() int {
	if c.attributes == nil {
		return len(c.value)
	}
	return len(c.value) + len(*c.attributes)
}

func (c *content) expired(now int64) bool { return c.expires != 0 && c.expires <= now }

type item struct {
	content
	name         string // namespace:key
	newer, older *item
	tick         int64 // orders the last uses of items across stripes
	// due is when the sweeper looks at the item, or 0 if it is not in the heap.
	// It may be earlier than expires, so that putting off an expiry, as most
	// overwrites do, costs no heap operation.
	due   int64
	index int
}

func footprint(name, value int) int64 { return int64(itemOverhead + name + value) }

// stripe holds the items whose names hash to it. The callers of its methods hold
// mu, except those of evict and expire.
type stripe struct {
	mu      sync.Mutex
	items   map[string]*item
	peak    int  // the most items that this map has held
	ring    item // ring.older is the most recently used item, and ring.newer the least
	dues    dueHeap
	expired uint64
	bytes   *atomic.Int64 // the whole store's
	oldest  atomic.Int64  // the tick of ring.newer, for evictors to read without mu
}

func (st *stripe) init(bytes *atomic.Int64) {
	st.items, st.bytes = make(map[string]*item), bytes
	st.ring = item{newer: &st.ring, older: &st.ring, tick: math.MaxInt64}
	st.publishOldest()
}

func (st *stripe) publishOldest() {
	if tick := st.ring.newer.tick; st.oldest.Load() != tick {
		st.oldest.Store(tick)
	}
}

// find returns the live item of that name, or nil.
func (st *stripe) find(name []byte, now int64) *item {
	it := st.items[string(name)]
	if it != nil && it.expired(now) {
		st.remove(it)
		st.expired++
		return nil
	}
	return it
}

// insert adds an item without content, which the caller must bump.
func (st *stripe) insert(name []byte) *item {
	it := &item{name: string(name)}
	it.newer, it.older = it, it
	st.items[it.name] = it
	st.peak = max(st.peak, len(st.items))
	st.bytes.Add(footprint(len(name), 0))
	return it
}

func (st *stripe) update(it *item, c *content) {
	if grown := c.size() - it.size(); grown != 0 {
		st.bytes.Add(int64(grown))
	}
	it.content = *c
	switch {
	case it.expires == 0:
	case it.due == 0:
		it.due = it.expires
		heap.Push(&st.dues, it)
	case it.expires < it.due:
		it.due = it.expires
		heap.Fix(&st.dues, it.index)
	}
}

// bump makes it the most recently used item.
func (st *stripe) bump(it *item, tick int64) {
	it.newer.older, it.older.newer = it.older, it.newer
	it.newer, it.older, it.tick = &st.ring, st.ring.older, tick
	it.older.newer, st.ring.older = it, it
	st.publishOldest()
}

func (st *stripe) remove(it *item) {
	delete(st.items, it.name)
	it.newer.older, it.older.newer = it.older, it.newer
	if it.due != 0 {
		heap.Remove(&st.dues, it.index)
	}
	st.bytes.Add(-footprint(len(it.name), it.size()))
	st.publishOldest()
}

// evict removes an expired item or else the least recently used, and reports
// whether a live one had to go.
func (st *stripe) evict(now int64) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	it := st.ring.newer
	if it == &st.ring {
		return false
	}
	if len(st.dues) > 0 && st.dues[0].expired(now) {
		it = st.dues[0]
	}
	st.remove(it)
	if it.expired(now) {
		st.expired++
		return false
	}
	return true
}

// expire removes some expired items, and reports whether there may be more.
func (st *stripe) expire(now int64) bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	for range sweepRun {
		if len(st.dues) == 0 || st.dues[0].due > now {
			st.shrink()
			return false
		}
		switch it := st.dues[0]; {
		case it.expired(now):
			st.remove(it)
			st.expired++
		case it.expires == 0:
			heap.Pop(&st.dues)
			it.due = 0
		default:
			it.due = it.expires
			heap.Fix(&st.dues, 0)
		}
	}
	return true
}

// shrink rebuilds a map that is mostly empty, since a Go map keeps the memory
// of its deleted entries.
func (st *stripe) shrink() {
	if st.peak < minShrink || len(st.items) > st.peak/4 {
		return
	}
	items := make(map[string]*item, len(st.items))
	maps.Copy(items, st.items)
	st.items, st.peak, st.dues = items, len(items), slices.Clone(st.dues)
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
