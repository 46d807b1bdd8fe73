package gateway

import (
	"bytes"
	"time"
	"unsafe"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/binary"
	"github.com/redcouch/redcouch/wire/text"
)

const (
	// A connection's window starts at firstWindow requests, and adapts.
	firstWindow = 16
	maxWindow   = 128
	// maxPooledOutput bounds the reply buffer that a workspace keeps.
	maxPooledOutput = 256 << 10
	// requestSize is what a workspace holds for each request of its window.
	requestSize = int(unsafe.Sizeof(request{}) + unsafe.Sizeof(store.Op{}))
)

type protocol uint32

const (
	textProtocol protocol = iota + 1
	binaryProtocol
)

func (p protocol) String() string { return [...]string{"", "text", "binary"}[p] }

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

	shard         *shard
	read, written int           // bytes that are not yet counted
	elapsed       time.Duration // in the store
}

func newWorkspace(s *shard) *workspace {
	w := &workspace{shard: s}
	w.batch.Room = &w.room
	return w
}

// fit makes space in an empty w for a window. Most clients never need a large one.
func (w *workspace) fit(window int) {
	if cap(w.requests) < window {
		w.requests, w.batch.Ops = make([]request, 0, window), make([]store.Op, 0, window)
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
	w.requests, w.barrier, w.elapsed = w.requests[:0], nil, 0
	w.batch.Reset()
	w.room.keep(0)
	if cap(w.out.B) > maxPooledOutput {
		w.out.B = nil
	}
}

// receive is one round: it serves all the requests that n more bytes of input
// complete. It reports whether it sent a reply.
func (c *conn) receive(n int) (replied bool) {
	c.clock = c.g.now()
	if !c.midway() {
		c.since = c.clock
	}
	c.in.buf = c.in.buf[:len(c.in.buf)+n]
	if c.codec == nil && !c.chooseCodec() {
		c.g.meter.add(bytesRead, n)
		return false
	}
	c.activity.set(busy, 0, false)

	w := c.g.workspaces.Get().(*workspace)
	w.read, w.replied, w.room.memory = n, false, &c.memory
	at := 0
	for more := true; more && c.refresh(); {
		leaving := c.leaving()
		n, more = c.decode(w, c.in.buf[at:])
		at += n
		c.execute(w)
		if len(w.requests) > 0 {
			if leaving && (!more || c.ordered(leaveNow)) && !c.codec.Midway() {
				c.finish(hangUp)
			}
			c.flush(w)
			c.since = c.clock
		}
		w.reset()
	}
	replied = w.replied
	c.g.workspaces.Put(w)
	c.consumeInput(at)
	return replied
}

// chooseCodec picks the protocol by the first bytes, if they are enough.
func (c *conn) chooseCodec() bool {
	c.consumeInput(len(c.in.buf) - len(bytes.TrimLeft(c.in.buf, "\r\n")))
	switch isHTTP, sure := sniffHTTP(c.in.buf); {
	case !sure:
	case isHTTP:
		c.finish(management)
	case c.in.buf[0] == binary.Magic:
		c.codec = new(binary.Codec)
		c.protocol.Store(uint32(binaryProtocol))
	default:
		c.codec = text.NewCodec()
		c.protocol.Store(uint32(textProtocol))
	}
	return c.codec != nil
}

// decode fills w with a window of requests. It returns the bytes consumed, and
// whether the rest may hold another request.
func (c *conn) decode(w *workspace, in []byte) (consumed int, more bool) {
	limit := c.valueLimit()
	c.in.need = 0
	w.fit(c.window)
	for len(w.requests) < c.window && w.barrier == nil {
		r, op := w.next()
		n := c.codec.Decode(in[consumed:], limit, &r.Request, op)
		consumed += n
		if r.Command == wire.Incomplete {
			c.in.need = r.Need
			r.Request, *op = wire.Request{}, store.Op{}
			if n == 0 || consumed == len(in) {
				return consumed, false
			}
			continue
		}
		w.requests = w.requests[:len(w.requests)+1]
		if c.admit(w, r, op) {
			r.op, w.batch.Ops = op, w.batch.Ops[:len(w.batch.Ops)+1]
		} else {
			*op = store.Op{}
		}
		if consumed == len(in) && !c.codec.Midway() || r.Traits.Has(wire.Close) {
			return consumed, false
		}
	}
	return consumed, true
}

// execute runs w's requests, and encodes their replies in order.
func (c *conn) execute(w *workspace) {
	settings := &c.view.Settings
	if b := &w.batch; len(b.Ops) > 0 {
		b.Namespace, b.Timeout = c.session.identity.space(), settings.BackendTimeout
		b.MaxValueSize, b.Hex = settings.MaxValueSize, settings.HexValues
		w.room.credit.Store(smallReplies)
		c.submit(w)
		c.adaptWindow(w)
	}

	ops := 0
	for i := range w.requests {
		switch r := &w.requests[i]; {
		case r.op != nil:
			if r.op.Result.Status == store.Deferred {
				c.resubmit(w, ops)
			}
			if result := &r.op.Result; result.Status == store.Failed && settings.ReadErrorsAsMisses && !r.op.Writes() {
				result.Status = store.NotFound // Err stays, for the counters
			}
			c.codec.Encode(&w.out, &r.Request, r.op)
			ops++
		case r != w.barrier:
			c.codec.Answer(&w.out, &r.Request, wire.Reply{Outcome: r.verdict})
		}
	}
	c.record(w)

	if w.barrier != nil {
		before := w.out.Len()
		c.command(w, w.barrier)
		c.g.meter.add(bytesWritten, w.out.Len()-before)
		c.clock = c.g.now()
	}
	if n := len(w.requests); n > 0 && w.requests[n-1].Traits.Has(wire.Close) {
		c.finish(hangUp)
	}
}

// submit runs w's batch, and times it from the last reading of the clock.
func (c *conn) submit(w *workspace) {
	start := c.clock
	c.g.config.Store.Do(&w.batch)
	c.clock = c.g.now()
	w.elapsed += c.clock - start
}
