package redis

import (
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

// maxInBatch is the length of the longest string that a batch's own memory takes.
const maxInBatch = 16 << 10

// room is a batch's store.Room, plus the credit that was reserved for values
// and then not needed. Without the credit, an operation of two steps would
// reserve twice, and be deferred for ever by a caller that makes room for once.
// Routing uses it too, from the links' goroutines.
type room struct {
	batch    *store.Batch
	outer    store.Room // nil is unbounded
	mu       sync.Mutex // held to spend credit, and to allocate from the batch
	credit   atomic.Int64
	foreseen int // by the calls of the current plan
}

func (r *room) open(b *store.Batch) {
	if r.batch, r.outer = b, b.Room; r.credit.Load() != 0 {
		r.credit.Store(0)
	}
}

// Reserve takes room for a value that is yet to be sent for, or to be copied.
func (r *room) Reserve(n int) bool { return r.spend(n, store.Room.Reserve) }

func (r *room) spend(n int, take func(store.Room, int) bool) bool {
	if r.outer == nil {
		return true
	}
	if r.credit.Load() == 0 {
		return take(r.outer, n)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	covered := min(n, int(r.credit.Load()))
	if n > covered && !take(r.outer, n-covered) {
		return false
	}
	r.credit.Add(-int64(covered))
	return true
}

func (r *room) refund(n int) { r.credit.Add(int64(n)) }

// Arrive takes room for a value that is arriving.
func (r *room) Arrive(n int) bool {
	return r.spend(n, store.Room.Arrive)
}

// Foresee counts on the credit first.
func (r *room) Foresee(n int) bool {
	if r.foreseen += n; r.outer == nil || int64(r.foreseen) <= r.credit.Load() || r.outer.Foresee(n) {
		return true
	}
	r.foreseen -= n
	return false
}

// Lend gives memory that lasts as long as the batch, so results need not copy replies.
func (r *room) Lend(n int) []byte {
	switch {
	case n <= maxInBatch:
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.batch.Alloc(n)
	case r.outer != nil:
		return r.outer.Lend(n)
	}
	return make([]byte, n)
}
