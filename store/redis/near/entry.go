package near

import (
	"slices"
	"sync/atomic"
	"time"
)

// Item is what a read of a key returns.
type Item struct {
	Value []byte // read-only
	CAS   uint64
	Flags uint32
}

// Entry is the copy of one item. It stays intact after its removal, and fits one
// line of the processor's cache.
type Entry struct {
	data    []byte // the Redis key, and then the value
	cas     uint64
	expires time.Duration
	feed    *Feed
	era     uint32
	flags   uint32
	keySize uint32
	state   atomic.Uint32
}

// The states of an entry, in the order that it takes them.
const (
	unconfirmed = 0 // it may have missed an invalidation on its way in
	unread      = 1 // and one more for each hit, up to repaid
	repaid      = unread + fillCost
	removed     = repaid + 1
)

const (
	// fillCost is about how many hits on a small value save Redis the work that
	// its fill and its invalidation cause.
	fillCost = 3
	// One hit on an entry of largeEntry bytes saves as much.
	largeEntry = 2 << 10
)

func newEntry(key []byte, item Item, tracking Tracking, expires time.Duration) *Entry {
	return &Entry{
		data: slices.Concat(key, item.Value), keySize: uint32(len(key)), cas: item.CAS, flags: item.Flags,
		expires: expires, feed: tracking.feed, era: tracking.era,
	}
}

// Feed returns the feed whose connection the barrier must go to.
func (e *Entry) Feed() *Feed { return e.feed }

// Touch brings e and a small value into the processor's cache. The result means
// nothing, but must be kept, or the compiler leaves the loads out.
func (e *Entry) Touch() byte { return e.data[0] + e.data[len(e.data)/2] + e.data[len(e.data)-1] }

func (e *Entry) key() []byte { return e.data[:e.keySize] }

func (e *Entry) isFor(key []byte) bool { return e != nil && string(e.key()) == string(key) }

func (e *Entry) item() Item { return Item{slices.Clip(e.data[e.keySize:]), e.cas, e.flags} }

// count notes a hit, and reports whether e is in the table.
func (e *Entry) count() bool {
	state := e.state.Load()
	if state >= unread && state < repaid {
		e.state.CompareAndSwap(state, state+1)
	}
	return state >= unread && state <= repaid
}

// wait returns the reads to let by before e, which was invalidated in the given
// state, is filled again. A key that changes nearly as often as it is read is
// cheaper to read from Redis.
func (e *Entry) wait(state uint32) uint32 {
	switch large := len(e.data) >= largeEntry; {
	case state >= repaid, large && state > unread:
		return waitNone
	case large:
		return waitUnknown
	default:
		return waitWasted
	}
}

// weight counts the capacity, which is what the allocator really takes.
func (e *Entry) weight() uint32 { return uint32(overhead + cap(e.data)) }

func (e *Entry) dropped() bool { return e.era != e.feed.Drops() }
