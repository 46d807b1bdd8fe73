package near

import (
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
)

const (
	// overhead is the memory of an entry besides its key and value.
	overhead = 192
	// largestShare keeps one item from pushing out all the others.
	largestShare = 8
	// An entry is fetched again after one to two times minAge. Redis sees no hit,
	// and would otherwise evict the hottest keys as idle.
	minAge = 15 * time.Second
	// The eviction policy learns of one in sampleEvery hits, and of fewer until the table
	// has first been full. Both are powers of two.
	sampleEvery, roomySampleEvery = 8, 128
	// A gap between the two clocks of this machine that grows by suspended means that it slept.
	suspended = 100 * time.Millisecond
)

// Table holds the entries from the moment the cache is switched on until it is
// switched off.
type Table struct {
	cache    *Cache
	seed     maphash.Seed
	size     atomic.Int64
	closed   atomic.Bool
	gap      atomic.Int64 // see suspended
	thrifts  thrifts
	orphaned atomic.Int64 // the orphans that the next batch pays for
	sampling atomic.Uint32

	// entries goes by the hash of the Redis key. Keys that collide displace and
	// invalidate one another, which costs only a miss.
	entries *otter.Cache[uint64, *Entry]
	// shortcuts lead to recent entries in one step, where entries takes three. A key has
	// two places side by side, so that few keys keep taking each other's.
	shortcuts [1 << 16]atomic.Pointer[Entry]
	gate      gate
	// stamps counts invalidations by hash. It shows a fill that one came while it
	// was under way, and had no entry to remove.
	stamps [1 << 14]atomic.Uint32
}

func newTable(c *Cache, size int64) *Table {
	t := &Table{cache: c, seed: maphash.MakeSeed()}
	t.size.Store(size)
	t.sampling.Store(roomySampleEvery)
	t.thrifts.open()
	t.entries = otter.Must(&otter.Options[uint64, *Entry]{
		MaximumWeight:    uint64(size),
		Weigher:          func(_ uint64, e *Entry) uint32 { return e.weight() },
		OnAtomicDeletion: t.remove,
		// Waking another thread would cost more than the upkeep itself.
		Executor: func(upkeep func()) { upkeep() },
		Logger:   &otter.NoopLogger{},
	})
	return t
}

// remove runs before an entry leaves the table. No invalidation finds it after
// that, so a read that still holds it must not use it.
func (t *Table) remove(event otter.DeletionEvent[uint64, *Entry]) {
	wait := event.Value.wait(event.Value.state.Swap(removed))
	if event.WasEvicted() {
		t.cache.evictions.Add(1)
		t.sampling.Store(sampleEvery)
		t.orphan(event.Value.key())
		wait = waitWasted
	}
	t.gate.setWait(event.Key, wait)
	t.shortcut(event.Key).CompareAndSwap(event.Value, nil)
	t.shortcut(event.Key^1).CompareAndSwap(event.Value, nil)
}

func (t *Table) orphan(key []byte) {
	t.cache.Orphans.add(key)
	t.orphaned.Add(1)
}

// Now reads the clock by which entries expire. That stands still while the machine
// sleeps, so it drops them all if the wall clock has jumped.
func (t *Table) Now() time.Duration {
	now := time.Now()
	age := now.Sub(epoch)
	gap := now.UnixNano() - epoch.UnixNano() - int64(age)
	if time.Duration(gap-t.gap.Load()).Abs() > suspended {
		t.cache.Drop()
		t.gap.Store(gap)
	}
	return age
}

// Ticket entitles a read to be a fill. The zero Ticket does not.
type Ticket struct {
	hash  uint64
	stamp uint32
	valid bool
}

// Valid reports whether the read is to be a fill.
func (t Ticket) Valid() bool { return t.valid }

// Hash returns what Warm and Find know a Redis key by.
func (t *Table) Hash(key []byte) uint64 { return maphash.Bytes(t.seed, key) }

// Warm prepares for a Find of each hash. A look-up is a chain of misses in the
// processor's cache, and only in loops this tight do those of several keys
// overlap. The result is as that of Entry.Touch.
func (t *Table) Warm(hashes []uint64) (sink byte) {
	for _, hash := range hashes {
		if e := t.shortcut(hash).Load(); e != nil {
			sink += byte(e.keySize)
		} else {
			place, _ := t.gate.place(hash)
			place.Load()
		}
	}
	for _, hash := range hashes {
		if e := t.shortcut(hash).Load(); e != nil {
			sink += e.data[0]
		}
	}
	return sink
}

func (t *Table) shortcut(hash uint64) *atomic.Pointer[Entry] {
	return &t.shortcuts[hash%uint64(len(t.shortcuts))]
}

func (t *Table) lookUp(hash uint64, key []byte) *Entry {
	shortcut := t.shortcut(hash)
	e := shortcut.Load()
	found := e.isFor(key)
	if !found {
		other := t.shortcut(hash ^ 1)
		if second := other.Load(); second.isFor(key) || second == nil && e != nil {
			shortcut, e, found = other, second, second != nil
		}
	}
	if found && e.state.Load() != removed && rand.Uint32()&(t.sampling.Load()-1) != 0 {
		return e
	}
	if e, _ = t.entries.GetIfPresent(hash); !e.isFor(key) {
		return nil
	}
	if shortcut.Load() != e {
		if shortcut.Store(e); e.state.Load() == removed {
			shortcut.CompareAndSwap(e, nil) // or it would hold memory that is not counted
		}
	}
	return e
}

// Find returns the entry for a Redis key, or else perhaps a ticket. The time now
// must have been read after the client's request arrived.
func (t *Table) Find(hash uint64, key []byte, now time.Duration) (*Entry, Ticket) {
	e := t.lookUp(hash, key)
	found := e != nil
	switch {
	case found && now < e.expires && !e.dropped():
		return e, Ticket{}
	case (found || t.gate.pass(hash)) && !t.cache.Orphans.many():
		return nil, Ticket{hash, t.stamp(hash).Load(), true}
	default:
		return nil, Ticket{}
	}
}

// Confirm returns the item of e, unless that is no longer to be trusted. Call it
// after the reply to a barrier on the feed of e.
func (t *Table) Confirm(e *Entry) (Item, bool) {
	return e.item(), e.count() && !e.dropped() && !t.closed.Load()
}

// Keep copies what a fill has found. The time sent is from before it left, so
// the entry never outlives the item: Redis's own notice of an expiry can be late
// without bound.
func (t *Table) Keep(ticket Ticket, tracking Tracking, sent time.Duration, key []byte, item Item) {
	if !tracking.Tracked() {
		t.gate.setWait(ticket.hash, waitUnknown) // The connection may track by then.
		return
	}
	life, ok := tracking.life(minAge + rand.N(minAge))
	if size := len(key) + len(item.Value); !ok || int64(size+overhead) > t.size.Load()/largestShare {
		t.Decline(ticket, tracking, key)
		return
	}
	stamp := t.stamp(ticket.hash)
	e := newEntry(key, item, tracking, sent+life)
	t.entries.Set(ticket.hash, e)
	// An invalidation counts before it removes. So it either shows here, or finds e.
	if stamp.Load() != ticket.stamp || t.closed.Load() {
		t.discard(ticket.hash)
		t.orphan(key) // The invalidation may have been another key's.
	} else {
		e.state.CompareAndSwap(unconfirmed, unread)
	}
}

// Decline ends a fill that found nothing to keep.
func (t *Table) Decline(ticket Ticket, tracking Tracking, key []byte) {
	if t.discard(ticket.hash) || tracking.Tracked() {
		t.orphan(key)
	}
	t.gate.setWait(ticket.hash, waitWasted)
}

func (t *Table) stamp(hash uint64) *atomic.Uint32 { return &t.stamps[hash%uint64(len(t.stamps))] }

func (t *Table) discard(hash uint64) bool {
	_, found := t.entries.Invalidate(hash)
	return found
}

func (t *Table) invalidate(key []byte) bool {
	hash := t.Hash(key)
	t.stamp(hash).Add(1)
	found := t.discard(hash)
	if found {
		t.cache.invalidations.Add(1)
	}
	return found
}

// Forget is an invalidation that does not wait for Redis's. Unless the item has
// surely changed, Redis may go on tracking its key.
func (t *Table) Forget(key []byte, changed bool) {
	if t.invalidate(key) && !changed {
		t.orphan(key)
	}
}
