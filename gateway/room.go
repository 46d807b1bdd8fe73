package gateway

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/gateway/internal/budget"
	"github.com/redcouch/redcouch/gateway/internal/lend"
	"github.com/redcouch/redcouch/store"
)

// How max_buffered_bytes is kept
//
// The gateway has one budget, and each connection has an account in it. Four
// things are paid for from the account:
//
//   - Input (input.go). The first smallInput bytes never wait, and are charged only
//     while a connection rests with part of a request. A larger buffer is taken
//     before it grows. Until it is granted, nothing is read from the client.
//   - Requests (workspace.go). A narrow window never waits, and is charged while the
//     store is crowded. A wider one, like reading on (readon.go), only saves trips
//     to the store. So both take only what the budget has to spare.
//   - Fetched values. A window's room starts with smallReplies of free credit. The
//     store foresees each value before it sends for it, and reserves it before it
//     keeps it. The room takes what it lacks from the account, if that is possible
//     without waiting.
//   - Replies that the client is slow to take (socket.go). The room stays paid for
//     until they are written, and the workspace is charged as well.
//
// The store never waits for room, since its links serve other connections too. It
// marks an operation whose value does not fit as Deferred, and every later one on
// that key. None of them has had an effect. When execute comes to one, resubmit
// sends the replies before it, which frees their room, waits for the budget, and
// runs it again with its room paid in advance.
//
// So a connection waits in two places, both in takeMemory: to grow its input, and
// to resubmit. Package budget sees that such waits cannot deadlock. One that
// outlasts read_timeout ends the connection, after the replies to what ran.

const (
	// smallReplies is the room for values that a window has without asking, so
	// that small requests touch no shared state and are served under any load.
	smallReplies = 32 << 10
	// windowBytes bounds the values of one window, unless it has only one.
	windowBytes = 4 << 20
	// arrivedBytes is that bound for values that came larger than foreseen.
	// Dropping one means to fetch it twice.
	arrivedBytes = 128 << 20
	// Once the store runs more than uncrowded batches, each further one is charged
	// roundSize, which is the memory of a narrow window and a small input.
	uncrowded = 128
	roundSize = smallInput + narrow*slotSize
	// maxResubmits bounds the tries at a value that grows faster than its room.
	maxResubmits = 8
)

// room is a window's share of max_buffered_bytes. It implements store.Room.
type room struct {
	credit atomic.Int64 // paid for or free, and not yet reserved
	memory *budget.Account
	lend.Loans

	mu         sync.Mutex
	taken      int // from memory
	unforeseen int // the part of credit that no foreseen value is to have
}

// open gives r its free credit. The store must not be running.
func (r *room) open() {
	r.credit.Store(smallReplies)
	r.unforeseen = smallReplies
}

func (r *room) Reserve(n int) bool { return r.reserve(n, windowBytes) }

// Arrive is Reserve for a value that has been fetched.
func (r *room) Arrive(n int) bool { return r.reserve(n, arrivedBytes) }

func (r *room) reserve(n, bound int) bool {
	if r.credit.Add(-int64(n)) >= 0 {
		return true
	}
	r.credit.Add(int64(n))

	r.mu.Lock()
	defer r.mu.Unlock()
	// Credit that was foreseen for this very value must not be paid for again.
	for {
		credit := r.credit.Load()
		if lack := n - int(max(credit, 0)); lack > 0 {
			if r.take(lack, bound) == 0 {
				return false
			}
		} else if r.credit.CompareAndSwap(credit, credit-int64(n)) {
			return true
		}
	}
}

// Foresee pays for a value that is about to be fetched.
func (r *room) Foresee(n int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if n > r.unforeseen {
		r.unforeseen += r.take(n-r.unforeseen, windowBytes)
	}
	if n > r.unforeseen {
		return false
	}
	r.unforeseen -= n
	return true
}

// take adds at least n bytes to the credit and returns how many, or else 0.
func (r *room) take(n, bound int) int {
	// Taking more than a small value needs spares the next ones this path.
	n = max(n, smallReplies)
	if r.taken > 0 && r.taken+n > bound || !r.memory.TryTake(n) {
		return 0
	}
	r.taken += n
	r.credit.Add(int64(n))
	return n
}

// keep gives back all but n bytes. The store must not be running.
func (r *room) keep(n int) {
	if r.taken > n {
		r.memory.Give(r.taken - n)
		r.taken = n
	}
}

// enterStore returns what it has charged for w's stay in the store. While that
// answers promptly it is nothing, and small requests share no lock.
func (c *conn) enterStore(w *workspace) (charged int) {
	if c.g.inStore.Add(1) > uncrowded {
		charged = roundSize + min(len(w.batch.Ops), narrow)*opSize
		c.memory.Charge(charged)
	}
	return charged
}

func (c *conn) leaveStore(charged int) {
	c.g.inStore.Add(-1)
	c.memory.Give(charged)
}

// resubmit finishes the deferred operation at index first, and later ones that
// have room too. It sends the replies before it, which frees their room, and
// waits for more if it must.
func (c *conn) resubmit(w *workspace, first int) {
	ops := w.batch.Ops
	w.seen.Written += w.out.Len()
	c.send(w)
	w.room.WriteOff()
	for i := range ops[:first] {
		ops[i].Result.Value = nil
	}

	result, need := &ops[first].Result, 0
	for try := 0; result.Status == store.Deferred; try++ {
		need = max(result.Size, 2*need)
		if need == 0 && try > 0 {
			need = w.batch.MaxValueSize
		}
		var again []store.Op
		if try < maxResubmits && c.end == open {
			again = c.prepay(w, ops[first:], need)
		}
		if len(again) == 0 {
			// No room came free. The codec answers a Deferred operation with an error. Hang up
			// without waiting for room for the rest of the window, so that the replies to what
			// did run go out.
			c.finish(hangUp)
			return
		}
		w.batch.Ops, c.clock = again, c.g.now()
		c.submit(w)
		takeResults(&w.batch, ops[first:], store.Deferred)
		w.batch.Ops = ops
	}
}

// prepay gets room for the first of ops, which needs need bytes, and for as many
// of the next deferred ones as fit without waiting. It returns copies of them.
func (c *conn) prepay(w *workspace, ops []store.Op, need int) (again []store.Op) {
	r, held := &w.room, 0
	for i := range ops {
		held += len(ops[i].Result.Value)
	}
	r.keep(held)
	r.open()
	bound := r.taken + windowBytes
	if !r.reserve(need, bound) {
		if !c.takeMemory(need, c.g.now()) {
			return nil
		}
		r.taken += need
	}
	paid := need
	for i, op := range ops {
		if op.Result.Status != store.Deferred {
			continue
		}
		if size := cmp.Or(op.Result.Size, need); i > 0 {
			if !r.reserve(size, bound) {
				break
			}
			paid += size
		}
		op.Result = store.Result{}
		again = append(again, op)
	}
	r.unforeseen = int(r.credit.Add(int64(paid)))
	return again
}
