package near

import (
	"bytes"
	"errors"
	"hash/maphash"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/link"
)

var (
	errPush     = errors.New("a push message that is no invalidation")
	witnessSeed = maphash.MakeSeed()
)

// Feed is the invalidations that one connection to Redis delivers.
type Feed struct {
	cache *Cache
	Fitness
	era atomic.Uint32 // rises when all entries are dropped

	// witness is a hash of the reply to the last shared barrier, or 0.
	witness atomic.Uint64
	// breadth is about the number of values in that reply.
	breadth atomic.Int32
	// proven is a time before a shared barrier was sent that has been answered, and
	// proving is when a batch last set out to renew that.
	proven, proving atomic.Int64
}

// NewFeed returns the feed of a connection that has begun to track.
func (c *Cache) NewFeed(fitness Fitness) *Feed { return &Feed{cache: c, Fitness: fitness} }

// Drop ends every entry and fill that depends on f. The entries stay in the table
// until they are filled again or pushed out, since Redis may still track their keys.
func (f *Feed) Drop() {
	f.witness.Store(0)
	f.era.Add(1)
}

// Witness implements link.Feed. Redis sends no invalidation when a master loses a
// slot or a database is swapped. But the reply to a shared barrier then changes.
func (f *Feed) Witness(reply []link.Value) {
	if f.InCluster {
		reply = reply[:len(reply)-1] // The last is its key's time to live.
	}
	var h maphash.Hash
	h.SetSeed(witnessSeed)
	whole := true
	for _, v := range reply {
		maphash.WriteComparable(&h, v.Int)
		_, _ = h.Write(v.Bytes) // It cannot fail.
		whole = whole && v.Kind != link.Error && v.Kind != link.Dropped && (f.InCluster || v.Kind != link.Nil)
	}
	f.breadth.Store(int32(len(reply)))
	if sum := h.Sum64() | 1; f.witness.Swap(sum) != sum || !whole {
		f.era.Add(1)
	}
}

// SharedFrom is the number of hits from which one barrier for all of them costs
// Redis less than one for each.
func (f *Feed) SharedFrom() int {
	// The first one drops all entries, so it had better come while they are few.
	if !f.InCluster || f.witness.Load() == 0 {
		return 1
	}
	return f.slotsCost + int(f.breadth.Load())/16
}

// Prove notes that a shared barrier was answered, which left after the time sent.
func (f *Feed) Prove(sent time.Duration) {
	if int64(sent) > f.proven.Load() {
		f.proven.Store(int64(sent))
	}
}

// Vouches reports whether an entry that is live now is at most maxStale old. Past
// half of that it says no to one batch, whose barrier then serves the others.
func (f *Feed) Vouches(now, maxStale time.Duration) bool {
	proven := f.proven.Load()
	switch age := now - time.Duration(proven); {
	case age >= maxStale || proven <= f.cache.doubted.Load():
		return false
	case age < maxStale/2:
		return true
	}
	proving := f.proving.Load()
	return now-time.Duration(proving) < maxStale/2 || !f.proving.CompareAndSwap(proving, int64(now))
}

// Tracking is what a fill learns besides the item. The zero Tracking is that of a
// read which Redis does not track.
type Tracking struct {
	feed *Feed
	era  uint32
	// TTL is the reply to PTTL: milliseconds, -1 for never, or -2 without a key.
	TTL int64
}

// Drops implements link.Feed.
func (f *Feed) Drops() uint32 { return f.era.Load() + f.cache.era.Load() }

// TrackingOf returns what a fill has learned.
func TrackingOf(t routing.Tracking) Tracking {
	feed, _ := t.Feed.(*Feed) // nil if Redis does not track the key
	return Tracking{feed: feed, era: t.Drops, TTL: t.TTL}
}

// AddTTL shortens the life to that of a field of the item, given as TTL is.
func (t *Tracking) AddTTL(ttl int64) {
	if ttl >= 0 && (t.TTL == -1 || ttl < t.TTL) {
		t.TTL = ttl
	}
}

// ExpiresFields reports whether the fields of a hash may have expiries of their own.
func (t Tracking) ExpiresFields() bool { return t.Tracked() && t.feed.FieldExpiry }

// Tracked is false for the zero Tracking.
func (t Tracking) Tracked() bool { return t.feed != nil }

// life returns for how long the item may be kept, which is at most limit.
func (t Tracking) life(limit time.Duration) (time.Duration, bool) {
	if t.TTL == -1 || t.TTL > 2*limit.Milliseconds() {
		return limit, true
	}
	// Redis counts whole milliseconds, on a clock that may run a little faster.
	left := time.Duration(t.TTL-1) * time.Millisecond
	return min(limit, left-left/1000), left > 0
}

// Receive applies the push message that data begins with, and returns its
// length. That is 0 if it has not all arrived.
func (f *Feed) Receive(data []byte) (used int, err error) {
	const head = ">2\r\n$10\r\ninvalidate\r\n"
	if n := min(len(data), len(head)); string(data[:n]) != head[:n] {
		return 0, errPush
	} else if n < len(head) {
		return 0, nil
	}
	rest := data[len(head):]
	if bytes.HasPrefix(rest, []byte("_\r\n")) { // the database was emptied
		f.Drop()
		return len(head) + len("_\r\n"), nil
	}
	keys, rest, err := length('*', rest)
	for ; keys > 0 && rest != nil; keys-- {
		var size int
		if size, rest, err = length('$', rest); len(rest) < size+len("\r\n") {
			return 0, err
		}
		// If the rest is yet to come, this is done again then, which does no harm.
		if t := f.cache.Table(); t != nil {
			t.invalidate(rest[:size])
		}
		rest = rest[size+len("\r\n"):]
	}
	if rest == nil {
		return 0, err
	}
	return len(data) - len(rest), nil
}

// length reads the line that begins an array or a string. The rest is nil after
// an error, and if the line is not whole.
func length(kind byte, data []byte) (n int, rest []byte, err error) {
	line, rest, whole := bytes.Cut(data, []byte("\r\n"))
	if !whole {
		return 0, nil, nil
	}
	if len(line) == 0 || line[0] != kind {
		return 0, nil, errPush
	}
	size, err := strconv.ParseUint(string(line[1:]), 10, 30)
	if err != nil {
		return 0, nil, errPush
	}
	return int(size), rest, nil
}
