package gateway

import (
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/gateway/internal/budget"
	"github.com/redcouch/redcouch/store"
)

// How max_buffered_bytes is kept
//
// The gateway has one budget, and each connection has an account in it. Three
// things are paid for from the account:
//
//   - Input (input.go). The first smallInput bytes never wait, and are charged only
//     while a connection rests with part of a request. A larger buffer is taken
//     before it grows. Until it is granted, nothing is read from the client.
//   - Fetched values. A window's room starts with smallReplies of free credit. The
//     store reserves each value from the room before it keeps it, and the room
//     takes what it lacks from the account, if that is possible without waiting.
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
	// maxResubmits bounds the tries at a value that grows faster than its room.
	maxResubmits = 8
)

// room is a window's share of max_buffered_bytes. It implements store.Room.
type room struct {
	credit atomic.Int64 // paid for or free, and not yet reserved
	memory *budget.Account

	mu    sync.Mutex
	taken int // from memory
}

func (r *room) Reserve(n int) bool {
	if r.credit.Add(-int64(n)) >= 0 {
		return true
	}
	r.credit.Add(int64(n))

	r.mu.Lock()
	defer r.mu.Unlock()
	// Taking more than a small value needs spares the next ones this path.
	take := max(n, smallReplies)
	if r.taken > 0 && r.taken+take > windowBytes || !r.memory.TryTake(take) {
		return false
	}
	r.taken += take
	r.credit.Add(int64(take - n))
	return true
}

// keep gives back all but n bytes. The store must not be running.
func (r *room) keep(n int) {
	if r.taken > n {
		r.memory.Give(r.taken - n)
		r.taken = n
	}
}

// adaptWindow sizes the next window by the values of this one. Redis sends all
// that a window asks for, whether or not there is room for it here.
func (c *conn) adaptWindow(w *workspace) {
	fetched := 0
	for i := range w.batch.Ops {
		if result := &w.batch.Ops[i].Result; result.Status == store.Deferred {
			fetched += result.Size
		} else {
			fetched += len(result.Value)
		}
	}
	if len(w.requests) == c.window {
		c.window = min(2*c.window, maxWindow)
	}
	if fetched > smallReplies {
		c.window = max(1, min(c.window, len(w.batch.Ops)*(windowBytes/2)/fetched))
	}
}

// resubmit finishes the deferred operation at index first. It sends the
// replies before it, which frees their room, and waits for more if it must.
func (c *conn) resubmit(w *workspace, first int) {
	ops := w.batch.Ops
	w.seen.Written += w.out.Len()
	c.send(w)
	for i := range ops[:first] {
		ops[i].Result.Value = nil
	}

	result, need := &ops[first].Result, 0
	for try := 0; result.Status == store.Deferred; try++ {
		need = max(result.Size, 2*need)
		if need == 0 && try > 0 {
			need = w.batch.MaxValueSize
		}
		n := 0
		if try < maxResubmits && c.end == open {
			n = c.prepay(w, ops[first:], need)
		}
		if n == 0 {
			// The codecs have words for Deferred. The rest of the window is not
			// waited for, so that the replies to what did run go out.
			c.finish(hangUp)
			return
		}
		w.batch.Ops = ops[first : first+n]
		for i := range w.batch.Ops {
			w.batch.Ops[i].Result = store.Result{}
		}
		c.clock = c.g.now()
		c.submit(w)
		w.batch.Ops = ops
	}
}

// prepay gets room for the first of ops, which needs need bytes, and for as
// many deferred ones after it as fit without waiting. It returns their number.
func (c *conn) prepay(w *workspace, ops []store.Op, need int) int {
	held := 0
	for i := range ops {
		held += len(ops[i].Result.Value)
	}
	w.room.keep(held)
	w.room.credit.Store(smallReplies)
	if !w.room.Reserve(need) {
		if !c.takeMemory(need, c.g.now()) {
			return 0
		}
		w.room.taken += need
	}
	n, paid := 1, need
	for ; n < len(ops) && ops[n].Result.Status == store.Deferred; n++ {
		size := ops[n].Result.Size
		if size == 0 {
			size = need
		}
		if !w.room.Reserve(size) {
			break
		}
		paid += size
	}
	w.room.credit.Add(int64(paid))
	return n
}
