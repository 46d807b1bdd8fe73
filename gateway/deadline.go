package gateway

import (
	"fmt"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// backend_timeout belongs to a request. A window of several requests tells the
// store so, which then times each from its turn. A retrieval that needs several
// batches gives each what is left of its one timeout. Only time in the store,
// or waiting to enter it, counts, and not a wait for a value's room or for the client.

// Allow a retrieval one more second for each 4 MiB that it fetches, since the keys after
// those values have only waited their turn.
const bulkTime = time.Second

var errOutOfTime = fmt.Errorf("%w: the retrieval has used up backend_timeout", store.ErrUnavailable)

// pipelined reports whether w holds more than one of the client's requests.
func (w *workspace) pipelined() bool {
	for i := range len(w.requests) - 1 {
		if !w.requests[i].Traits.Has(wire.Continued) {
			return true
		}
	}
	return false
}

// retrieval is what the request that is under way has had in earlier batches.
type retrieval struct {
	spent   time.Duration // of backend_timeout
	waited  time.Duration // of it too, before its first batch
	begun   bool          // it began in an earlier window
	refused bool          // the store was too busy for a part of it
}

// turnstile lets one waiting goroutine through for each signal, the earliest first.
type turnstile chan struct{}

func (t turnstile) signal() {
	select {
	case t <- struct{}{}:
	default:
	}
}

// awaitSlot is called when a get of many keys has filled w, and the budget has no room to
// widen it. It reports whether w has a free slot again. If such gets ran in parts, a crowd
// of them would all begin, and all run out of time. So while the store is crowded, a get
// waits until it can run whole, and is refused if that takes too long.
func (c *conn) awaitSlot(w *workspace) bool {
	r := &c.retrieval
	if r.begun || !w.requests[len(w.requests)-1].Traits.Has(wire.Continued) ||
		len(w.requests) == widths[len(widths)-1] || c.g.inStore.Load() <= uncrowded || w.pipelined() {
		return false
	}
	c.memory.Charge(roundSize)
	defer c.memory.Give(roundSize)
	late := time.NewTimer(c.tenant.terms.Timeout*3/4 - r.waited)
	defer late.Stop()
	for !r.refused && c.g.inStore.Load() > uncrowded {
		select {
		case <-c.g.windowEnded:
		case <-late.C:
			r.refused = true
		case <-c.killed:
			r.refused = true
		}
		now := c.g.now()
		if r.waited, c.clock = r.waited+now-c.clock, now; !r.refused && w.hasSlot() {
			return true
		}
	}
	return false
}

// allot cuts b's timeout to what is left. If b is not to run, it fails b and
// returns false.
func (c *conn) allot(b *store.Batch) bool {
	r := &c.retrieval
	b.Begun, b.Timeout = r.begun || r.spent > 0, max(b.Timeout-r.waited, b.Timeout/4)
	switch {
	case r.refused && !b.Pipelined:
		fail(b, store.ErrBusy) // The client gets an error, whatever else is fetched.
	case b.Pipelined || r.spent == 0:
		return true
	case r.spent < b.Timeout+b.Timeout/4:
		// One silent shard may have taken all the time. The keys on the others get a
		// little more, since that shard now fails at once.
		b.Timeout = max(b.Timeout-r.spent, b.Timeout/10)
		return true
	default:
		fail(b, errOutOfTime)
	}
	return false
}

// spend books the time that w's batch took.
func (c *conn) spend(w *workspace, took time.Duration) {
	w.seen.Elapsed += took
	c.retrieval.spent += max(took-bulkTime/windowBytes*time.Duration(w.room.taken), 0)
}
