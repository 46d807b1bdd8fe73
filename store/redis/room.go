package redis

import (
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

// room is a batch's store.Room, plus the credit that was reserved for values
// and then not needed. Without the credit, an operation of two steps would
// reserve twice, and be deferred for ever by a caller that makes room for once.
type room struct {
	outer    store.Room // nil is unbounded
	mu       sync.Mutex // held to spend credit
	credit   atomic.Int64
	foreseen int // by the calls of the current plan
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

// replyRoom is a room as routing uses it, from the links' goroutines too.
type replyRoom struct{ *room }

// Reserve takes room for a value that is arriving.
func (r replyRoom) Reserve(n int) bool { return r.spend(n, store.Room.Arrive) }

// Foresee spends the credit first.
func (r replyRoom) Foresee(n int) bool {
	if r.foreseen += n; int64(r.foreseen) <= r.credit.Load() || r.outer.Foresee(n) {
		return true
	}
	r.foreseen -= n
	return false
}

// Lend passes on the outer room's memory.
func (r replyRoom) Lend(n int) []byte { return r.outer.Lend(n) }
