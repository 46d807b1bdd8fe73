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
	unconfirmed = iota // it may have missed an invalidation on its way in
	unread
	read
	removed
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

func (e *Entry) isFor(key []byte) bool { return e != nil && string(e.data[:e.keySize]) == string(key) }

func (e *Entry) item() Item { return Item{slices.Clip(e.data[e.keySize:]), e.cas, e.flags} }

// weight counts the capacity, which is what the allocator really takes.
func (e *Entry) weight() uint32 { return uint32(overhead + cap(e.data)) }

func (e *Entry) dropped() bool { return e.era != e.feed.era.Load() }
