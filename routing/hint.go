package routing

import (
	"hash/maphash"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// maxUnforeseen is the largest reply that asks for no room before it is sent for.
	maxUnforeseen = 2 << 10
	// maxGuessed bounds the replies of unknown size that one part asks for. The
	// batch's other reads of that kind wait to see how large those are.
	maxGuessed = 4 * flow.Guess
	// After a miss, the waiting reads expect their guess divided by missDiscount. They do
	// not expect nothing, since the next key may be a hit of any size.
	missDiscount = 32
)

// Expect says that the reply to the current call has up to about n bytes.
// Without it, a Read is taken to fetch its key's value, whose size is learned
// from all traffic, and a Write to get a short reply.
func (b *Batch) Expect(n int) {
	c := b.last()
	c.size, c.traits = int32(n), c.traits&^fetches
}

// Stores says that the current call leaves its key with a value of n bytes.
func (b *Batch) Stores(n int) {
	c := b.last()
	c.size, c.traits = int32(n), c.traits|stores
}

// sizeHash hashes the key of c, but only if the sizes have a use for that.
func (r *Router) sizeHash(b *Batch, c *call, size int) uint64 {
	if !r.sizes.ByKey(c.family, size) {
		return 0
	}
	return maphash.Bytes(r.seed, b.keyOf(c))
}

// foresee reports whether there is room for the value that c is expected to fetch.
func (r *Router) foresee(b *Batch, c *call) bool {
	if size, known := r.sizes.Typical(c.family); known && size <= maxUnforeseen {
		c.size, c.traits = int32(size), c.traits&^guessed
		return true
	}
	r.estimate(b, c)
	return b.findRoom(c)
}

// estimate sets the size that the reply to c is expected to have.
func (r *Router) estimate(b *Batch, c *call) {
	if c.is(foreseen) {
		return
	}
	size, sure := r.sizes.Expect(c.family, r.sizeHash(b, c, 0))
	if !sure && b.samples > 0 {
		size, sure = b.sampledBytes/b.samples, true
	}
	if c.size, c.traits = int32(size), c.traits&^guessed; !sure {
		c.traits |= guessed
	}
}

// findRoom reserves memory for the reply to c, and reports whether c may be sent. It
// reserves none for a guessed size, since a small value would then wait for memory that it
// does not need.
func (b *Batch) findRoom(c *call) bool {
	if c.size <= maxUnforeseen || c.is(foreseen|guessed) || b.Room == nil {
		return true
	}
	if b.Room.Foresee(int(c.size)) {
		c.traits |= foreseen
	}
	return c.is(foreseen)
}

// learn records the size of the value that c has fetched or stored. fetched counts only
// long strings, so it is 0 for a short value as well as for a miss.
func (r *Router) learn(b *Batch, c *call, fetched int) {
	size := fetched
	switch {
	case c.is(stores):
		size = max(int(c.size), 1)
	case !c.is(fetches):
		return
	case size == 0 && found(c.values):
		size = 1
	}
	if typical, known := r.sizes.Typical(c.family); !known || !flow.Near(size, typical) {
		r.sizes.Learn(c.family, r.sizeHash(b, c, size), size)
	}
	if c.is(guessed) {
		if b.samples++; size == 0 {
			size = int(c.size) / missDiscount
		}
		b.sampledBytes += size
	}
}

// found reports whether values are a hit. They are if the first one that is not nil is a
// string. A number there, such as a time to live, means that every field of the value was
// nil.
func found(values []Value) bool {
	for i := range values {
		if values[i].Kind != Nil {
			return values[i].Kind == Text
		}
	}
	return false
}
