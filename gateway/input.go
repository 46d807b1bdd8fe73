package gateway

import (
	"bytes"
	"math/bits"
	"sync"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// smallInput is the buffer that any connection gets without waiting.
	smallInput = 16 << 10
	// loginInput bounds the unfinished request of a client that needs a login.
	loginInput = 8 << 10
	// Buffers are pooled in inputClasses sizes, each twice the one before.
	inputClasses   = 7
	maxPooledInput = smallInput << (inputClasses - 1)
)

// input holds the bytes that have arrived and are not yet consumed.
type input struct {
	buf     []byte
	pooled  *[]byte // buf's ticket back to its pool, or nil
	need    int     // the size that the request at the front claims, or 0
	charged int     // what the memory budget knows of
}

// space is where the next read goes. It reaches at most smallInput past the
// request at the front, so a large buffer can always be given up after the
// request that it grew for. Only readOn goes further, while memory is plentiful.
func (in *input) space() []byte {
	return in.buf[len(in.buf):min(cap(in.buf), max(len(in.buf), in.need)+smallInput)]
}

// extend takes in n bytes that were read past the end of buf.
func (in *input) extend(n int) { in.buf = in.buf[:len(in.buf)+n] }

// small reports whether the request at the front fits smallInput, as far as is known.
func (in *input) small() bool { return max(len(in.buf), in.need) <= smallInput }

type inputPool [inputClasses]sync.Pool

func inputClass(size int) int { return bits.Len(uint(size-1) / smallInput) }

// get returns an empty input whose size is a class's, or past all of them.
func (p *inputPool) get(size int) input {
	if size > maxPooledInput {
		return input{buf: make([]byte, 0, size)}
	}
	pooled, _ := p[inputClass(size)].Get().(*[]byte)
	if pooled == nil {
		pooled = new(make([]byte, 0, size))
	}
	return input{buf: *pooled, pooled: pooled}
}

func (p *inputPool) put(in *input) {
	if in.pooled != nil {
		p[inputClass(cap(in.buf))].Put(in.pooled)
	}
}

// makeSpace sees that c can read, and reports whether it is to go on.
func (c *conn) makeSpace() bool {
	switch {
	case c.end != open:
	case c.in.buf == nil:
		c.in = c.g.inputs.get(smallInput)
	case len(c.in.buf) > loginInput && c.session.NeedsLogin():
		c.refuseStranger()
	case cap(c.in.buf) < smallInput:
		c.memory.Give(c.in.charged)
		c.moveInput(c.in.buf, smallInput)
	case len(c.in.buf) == cap(c.in.buf):
		c.growInput()
	}
	return c.end == open
}

// growInput enlarges a full buffer by a small factor, so that the memory
// follows the bytes that arrive and not the size that a client claims.
func (c *conn) growInput() {
	size := 2 * cap(c.in.buf)
	if c.in.need > len(c.in.buf) {
		if size < maxPooledInput {
			size *= 2
		}
		if c.tls == nil {
			size = max(size, len(c.in.buf)+sys.Unread(c.fd)) // Each step is a copy.
		}
		size = min(size, c.in.need)
	}
	if size <= maxPooledInput {
		size = smallInput << inputClass(size)
	}
	if !c.takeMemory(size-c.in.charged, c.since) {
		c.finish(hangUp)
		return
	}
	c.moveInput(c.in.buf, size)
	c.in.charged = size
}

func (c *conn) moveInput(content []byte, size int) {
	next := c.g.inputs.get(size)
	next.buf, next.need = append(next.buf, content...), c.in.need
	c.g.inputs.put(&c.in)
	c.in = next
}

// consumeInput drops the first n bytes.
func (c *conn) consumeInput(n int) {
	rest := c.in.buf[n:]
	switch {
	case n == 0:
	case cap(c.in.buf) > smallInput && len(rest) <= smallInput:
		c.memory.Give(c.in.charged)
		c.moveInput(rest, smallInput)
	default:
		c.in.buf = c.in.buf[:copy(c.in.buf, rest)]
	}
}

// shrinkInput keeps no more than the bytes that have arrived, until makeSpace.
func (c *conn) shrinkInput() {
	if n := len(c.in.buf); 0 < n && n < cap(c.in.buf) {
		kept := input{buf: make([]byte, n), need: c.in.need}
		copy(kept.buf, c.in.buf)
		c.releaseInput()
		c.in = kept
	}
}

// parkInput gives up an empty buffer before a wait, and accounts for any other.
func (c *conn) parkInput() {
	if len(c.in.buf) == 0 {
		c.releaseInput()
	} else if c.in.charged == 0 {
		c.in.charged = cap(c.in.buf)
		c.memory.Charge(c.in.charged)
	}
}

func (c *conn) releaseInput() {
	c.memory.Give(c.in.charged)
	c.g.inputs.put(&c.in)
	c.in = input{}
}

// takeMemory takes n bytes of max_buffered_bytes. It waits for them until
// read_timeout after since, or until c is told to go at once.
func (c *conn) takeMemory(n int, since time.Duration) bool {
	return c.memory.Take(n, func(granted <-chan struct{}) {
		c.g.observer.Count(observe.MemoryWaits)
		c.activity.set(busy, 0, false)
		for pause.Unless(sweepInterval, granted) && !c.ordered(leaveNow|die) {
			if reading.overdue(c.g.policy.Load().settingsOf(c.session.Namespace()), c.g.now()-since) {
				c.g.observer.Count(observe.MemoryTimeouts)
				return
			}
		}
	})
}

// heldRequest is a request with its own copy of the bytes that it refers to.
type heldRequest struct {
	wire.Request
	op store.Op
}

// hold keeps a request whose value is too large until all of the value has come,
// and then gives it back. A proxy takes an earlier reply for a broken server.
func (c *conn) hold(r *request, op *store.Op) {
	switch arriving := c.codec.Midway(); {
	case arriving && c.held == nil:
		c.held = &heldRequest{r.Request, *op}
		c.held.Echo.Raw, c.held.op.Key = bytes.Clone(r.Echo.Raw), bytes.Clone(op.Key)
		r.Command = wire.Incomplete
	case !arriving && c.held != nil:
		r.Request, *op, c.held = c.held.Request, c.held.op, nil
	}
}
