package gateway

import (
	"unsafe"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// A connection's window starts at firstWindow requests, and adapts.
	firstWindow = 16
	maxWindow   = 128
	// maxPooledOutput bounds the reply buffer that a workspace keeps.
	maxPooledOutput = 256 << 10
	// requestSize is what a workspace holds for each request of its window.
	requestSize = int(unsafe.Sizeof(request{}) + unsafe.Sizeof(store.Op{}) + unsafe.Sizeof(observe.Request{}))
)

// request is a decoded request, and what is to become of it.
type request struct {
	wire.Request
	op      *store.Op    // in the batch, or nil if the gateway answers
	verdict wire.Outcome // without an op: Done, or why it is refused
}

// workspace holds one window of requests. A connection borrows it for a round.
type workspace struct {
	requests []request
	// barrier is a last request that runs only after the others have, and before
	// any more are decoded, since it may change what those mean.
	barrier *request
	batch   store.Batch
	room    room
	out     wire.Buffer
	chunks  [][]byte
	replied bool // in this round

	seen observe.Window // what is not yet counted
}

func newWorkspace(o *observe.Observer) *workspace {
	w := new(workspace)
	w.batch.Room, w.seen = &w.room, o.NewWindow(&w.batch)
	return w
}

// fit makes space in an empty w for a window. Most clients never need a large one.
func (w *workspace) fit(window int) {
	if cap(w.requests) < window {
		w.requests, w.batch.Ops = make([]request, 0, window), make([]store.Op, 0, window)
		w.seen.Requests = make([]observe.Request, 0, window)
	}
}

// next returns the places of the next request and the next operation.
func (w *workspace) next() (*request, *store.Op) {
	r, op := len(w.requests), len(w.batch.Ops)
	return &w.requests[:r+1][r], &w.batch.Ops[:op+1][op]
}

// reset readies w for the next window. It leaves no pointer to a client's bytes.
func (w *workspace) reset() {
	clear(w.requests)
	w.requests, w.barrier = w.requests[:0], nil
	w.batch.Reset()
	w.room.keep(0)
	if cap(w.out.B) > maxPooledOutput {
		w.out.B = nil
	}
}
