package near

import (
	"bytes"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/routing"
)

var errPush = errors.New("a push message that is no invalidation")

// Feed is the invalidations that one connection to Redis delivers.
type Feed struct {
	cache *Cache
	// PerKey says that a barrier vouches only for the key that it names.
	PerKey bool
	era    atomic.Uint32 // rises when all entries are dropped
}

// NewFeed returns the feed of a connection that has begun to track.
func (c *Cache) NewFeed(perKey bool) *Feed { return &Feed{cache: c, PerKey: perKey} }

// Drop ends every entry and fill that depends on f, which may be nil.
func (f *Feed) Drop() {
	if f == nil {
		return
	}
	f.era.Add(1)
	if t := f.cache.Table(); t != nil {
		t.sweepSoon()
	}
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
func (f *Feed) Drops() uint32 { return f.era.Load() }

// TrackingOf returns what a fill has learned.
func TrackingOf(t routing.Tracking) Tracking {
	feed, _ := t.Feed.(*Feed) // nil if Redis does not track the key
	return Tracking{feed: feed, era: t.Drops, TTL: t.TTL}
}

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
