package gateway

import (
	"bytes"
	"errors"
	"os"
	"time"

	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/store"
)

const (
	// tlsLanding is the buffer that an idle TLS connection waits with.
	tlsLanding = 2 << 10
	// writePiece is the most that one write waits for.
	writePiece = 64 << 10
)

// serve runs the connection until c.end says how it ends.
func (c *conn) serve() {
	pump := c.pumpTLS
	if c.tls != nil {
		c.handshake(c.tenant.settings.ReadTimeout)
	} else if raw, err := c.socket.SyscallConn(); err == nil {
		var reader sys.Reader
		reader.Init(raw, c)
		pump = reader.Run
	} else {
		c.finish(drop)
	}
	for c.end == open {
		if err := pump(); c.end != open {
			return
		} else if !errors.Is(err, os.ErrDeadlineExceeded) {
			c.finish(drop)
			return
		}
		// Woken. Orders are left before the deadline is set, and are read after
		// it is cleared, so none is missed.
		_ = c.socket.SetReadDeadline(time.Time{}) // or the next read fails too
		c.clock = c.g.now()
		c.refresh()
	}
}

// Space implements sys.Sink.
func (c *conn) Space(fd uintptr) ([]byte, sys.Next) {
	if c.fd = fd; !c.makeSpace() {
		return nil, sys.Stop
	}
	return c.in.space(), sys.ReadOn
}

// Took implements sys.Sink.
func (c *conn) Took(n int, emptied bool) sys.Next {
	// A short read has emptied the socket, unless of a FIN. That is likely after
	// a client's first bytes, and after bytes that get no reply.
	if first := c.codec == nil; n > 0 && (!c.receive(n, emptied) || first || c.end != open) {
		return sys.ReadOn
	}
	if c.rest(n > 0); c.end != open {
		return sys.Stop
	}
	return sys.Wait
}

// pumpTLS serves a TLS connection until it ends or is woken.
func (c *conn) pumpTLS() error {
	landing := make([]byte, tlsLanding)
	for c.rest(false); c.end == open; c.rest(false) {
		var n int
		var err error
		if held := len(c.in.buf); held == 0 || cap(c.in.buf) < smallInput {
			if n, err = c.tls.Read(landing[:min(tlsLanding, smallInput-held)]); n > 0 && c.makeSpace() {
				copy(c.in.space(), landing[:n])
			}
		} else if c.makeSpace() {
			n, err = c.tls.Read(c.in.space())
		}
		if n > 0 && c.end == open {
			c.receive(n, false)
		}
		if err != nil || c.end != open {
			return err
		}
	}
	return nil
}

// writeRest sends w's chunks but for the first skip bytes, and waits for the
// client as it must. The sweeper ends a wait that is too long.
func (c *conn) writeRest(w *workspace, skip int) {
	if w.final {
		// A wait for the client keeps only what is to be sent. The pooled buffers may
		// be many times that.
		w.batch.Reset()
		w.batch = store.Batch{Ops: w.batch.Ops, Room: &w.room}
		if cap(w.out.B) > 2*len(w.out.B) {
			w.out.B = bytes.Clone(w.out.B)
			w.chunks = w.out.Chunks(w.chunks[:0])
		}
	}
	held := roundSize + cap(w.out.B)
	c.memory.Charge(held)
	defer c.memory.Give(held)
	defer c.activity.set(busy, 0, false)
	for _, chunk := range w.chunks {
		n := min(skip, len(chunk))
		for chunk, skip = chunk[n:], skip-n; len(chunk) > 0; chunk = chunk[n:] {
			c.clock = c.g.now()
			c.activity.set(writing, c.clock, false)
			var err error
			if n, err = c.stream().Write(chunk[:min(len(chunk), writePiece)]); err != nil {
				c.finish(drop)
				return
			}
		}
	}
	c.clock = c.g.now()
}

// cork makes the FIN travel with the last reply, so that a client that has the
// reply can tell that it must not send another request.
func (c *conn) cork() { control(c.socket, sys.Cork) }

func control(socket clientSocket, f func(fd uintptr)) {
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(f) // fails only once closed
	}
}

// unsent is what the client has yet to take from the socket. It does not wait,
// and may be called from any goroutine.
func (c *conn) unsent() (n int) {
	control(c.socket, func(fd uintptr) { n = sys.Unsent(fd) })
	return n
}
