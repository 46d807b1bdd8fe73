package gateway

import (
	"sync"
	"unsafe"

	"github.com/redcouch/redcouch/gateway/internal/lend"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// widths are the numbers of requests that a window can have space for. It
// begins with the first, and widens while more requests have arrived.
var widths = [...]int{narrow, 128, 512, 2048}

const (
	narrow = 16
	// maxPooledOutput bounds the reply buffer that a workspace keeps.
	maxPooledOutput = 256 << 10
	// slotSize is what a workspace holds for each request of its window, and
	// opSize about what a store holds for an operation that it runs.
	slotSize = int(unsafe.Sizeof(request{}) + unsafe.Sizeof(store.Op{}))
	opSize   = 1 << 10
)

// request is a decoded request, and what is to become of it.
type request struct {
	wire.Request
	runs    bool         // it has an operation in the batch; if not, the gateway answers
	verdict wire.Outcome // unless it runs: Done, or why it is refused
}

// slots is the space for a window of one width.
type slots struct {
	requests []request
	ops      []store.Op
}

func newSlots(width int) *slots {
	n := widths[width]
	return &slots{make([]request, 0, n), make([]store.Op, 0, n)}
}

// slotPool keeps wide slots apart from workspaces. Otherwise a few long gets
// would in time leave every workspace wide.
type slotPool [len(widths)]sync.Pool

// workspace holds one window of requests. A connection borrows it for a round.
type workspace struct {
	requests []request
	// command is a last request that runs only after the others have, and before
	// any more are decoded, since it may change what those mean.
	command *request
	batch   store.Batch
	room    room
	out     wire.Buffer
	chunks  [][]byte
	sealed  []byte // by TLS, and not yet sent
	replied bool   // in this round
	final   bool   // every reply of the window is encoded

	seen observe.Window // what is not yet counted

	width      int // an index of widths
	own, slots *slots
	pool       *slotPool
}

func newWorkspace(o *observe.Observer, pool *slotPool, values *lend.Pool) *workspace {
	w := &workspace{own: newSlots(0), pool: pool}
	w.batch.Room, w.seen = &w.room, o.NewWindow(&w.batch)
	w.room.Pool = values
	w.moveTo(w.own, 0)
	return w
}

// widthCost is what a window of that width takes of the budget.
func widthCost(width int) int { return (widths[width] - narrow) * (slotSize + opSize) }

// hasSlot reports whether w can take another request. It widens a full window
// if the budget has bytes to spare.
func (w *workspace) hasSlot() bool {
	if len(w.requests) < cap(w.requests) {
		return true
	}
	next := w.width + 1
	if next == len(widths) || !w.room.memory.TakeSpare(widthCost(next)-widthCost(w.width)) {
		return false
	}
	wider, ok := w.pool[next].Get().(*slots)
	if !ok {
		wider = newSlots(next)
	}
	w.moveTo(wider, next)
	return true
}

// moveTo moves w's requests to other slots, and leaves the old ones empty.
func (w *workspace) moveTo(to *slots, width int) {
	requests, ops := to.requests, to.ops
	requests, ops = append(requests, w.requests...), append(ops, w.batch.Ops...)
	clear(w.requests)
	clear(w.batch.Ops)
	if w.width > 0 {
		w.pool[w.width].Put(w.slots)
	}
	w.requests, w.batch.Ops = requests, ops
	w.slots, w.width = to, width
}

// next returns the places of the next request and the next operation.
func (w *workspace) next() (*request, *store.Op) {
	r, op := len(w.requests), len(w.batch.Ops)
	return &w.requests[:r+1][r], &w.batch.Ops[:op+1][op]
}

// reset readies w for the next window. It leaves no pointer to a client's bytes.
func (w *workspace) reset() {
	clear(w.requests)
	w.requests, w.command, w.final = w.requests[:0], nil, false
	w.batch.Reset()
	w.room.keep(0)
	w.room.TakeBack()
	if w.width > 0 {
		w.room.memory.Give(widthCost(w.width))
		w.moveTo(w.own, 0)
	}
	if cap(w.out.B) > maxPooledOutput {
		w.out.B = nil
	}
}
