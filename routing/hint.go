package routing

import "github.com/redcouch/redcouch/internal/flow"

const (
	// maxUnforeseen is the largest reply that asks for no room before it is sent for.
	maxUnforeseen = 2 << 10
	// maxGuessed bounds the replies of unknown size that one sub-batch asks for.
	// The batch's other reads of that kind wait to see how large those are.
	maxGuessed = 4 * flow.Guess
)

// Expect says that the reply to the current call has up to about n bytes.
// Without it, a Read is taken to fetch its key's value, whose size is learned
// from all traffic, and a Write to get a short reply.
func (b *Batch) Expect(n int) {
	c := b.last()
	c.expected, c.fetches = n, false
}

// Stores says that the current call leaves its key with a value of n bytes.
func (b *Batch) Stores(n int) {
	c := b.last()
	c.size, c.stores = n, true
}

// Join lets the current call go in one transaction with the call before it on
// its key, in place of waiting for that one's reply. Their order holds. But if
// the earlier one fails, this one may have run all the same.
func (b *Batch) Join() { b.last().joins = true }

// foreseer is a Room that wants to know of replies before they are sent for.
type foreseer interface{ Foresee(n int) bool }

// estimate sets the size that the reply to c is expected to have.
func (r *Router) estimate(b *Batch, c *call) {
	if !c.fetches || c.foreseen {
		return
	}
	size, sure := r.sizes.Expect(c.family, c.hash)
	if !sure && b.samples > 0 {
		size, sure = b.sampledBytes/b.samples, true
	}
	c.expected, c.guessed = size, !sure
}

// foresee reports whether there is room for the reply to c. A guess asks for
// none: it might keep a small value waiting for memory.
func (b *Batch) foresee(c *call) bool {
	if !c.fetches || c.foreseen || c.guessed || c.expected <= maxUnforeseen {
		return true
	}
	room, ok := b.Room.(foreseer)
	c.foreseen = !ok || room.Foresee(c.expected)
	return c.foreseen
}

// learn takes note of the value that c, which Redis has run, fetched or stored.
func (r *Router) learn(b *Batch, c *call) {
	if c.fetches || c.stores {
		r.sizes.Learn(c.family, c.hash, c.size)
	}
	if c.guessed {
		b.samples++
		b.sampledBytes += c.size
	}
}
