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
	outer  store.Room // nil is unbounded
	mu     sync.Mutex // held to spend credit
	credit atomic.Int64
}

// Reserve is called by the links' goroutines too.
func (r *room) Reserve(n int) bool {
	if r.outer == nil {
		return true
	}
	if r.credit.Load() == 0 {
		return r.outer.Reserve(n)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	covered := min(n, int(r.credit.Load()))
	if n > covered && !r.outer.Reserve(n-covered) {
		return false
	}
	r.credit.Add(-int64(covered))
	return true
}

// Foresee asks an outer room that wants to be asked.
func (r *room) Foresee(n int) bool {
	outer, asks := r.outer.(interface{ Foresee(int) bool })
	return !asks || int64(n) <= r.credit.Load() || outer.Foresee(n)
}

func (r *room) refund(n int) { r.credit.Add(int64(n)) }
