package redis

import (
	"sync"

	"github.com/redcouch/redcouch/store"
)

// room is a batch's store.Room, plus the credit that was reserved for values
// and then not needed. Without the credit, an operation of two steps would
// reserve twice, and be deferred for ever by a caller that makes room for once.
type room struct {
	outer  store.Room // nil is unbounded
	mu     sync.Mutex
	credit int
}

// Reserve is called by the links' goroutines too.
func (r *room) Reserve(n int) bool {
	if r.outer == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if n > r.credit && !r.outer.Reserve(n-r.credit) {
		return false
	}
	r.credit = max(r.credit-n, 0)
	return true
}

// refund may be called only between rounds.
func (r *room) refund(n int) { r.credit += n }
