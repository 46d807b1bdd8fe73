package gateway

import (
	"bytes"
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/store"
)

// writePiece is the most that one write waits for.
const writePiece = 64 << 10

// serve runs the connection until c.end says how it ends.
func (c *conn) serve() {
	var reader sys.Reader
	raw, err := c.socket.SyscallConn()
	if reader.Init(raw, c); err != nil {
		c.finish(drop)
	} else if c.tls != nil {
		c.handshake(c.tenant.settings.ReadTimeout)
	}
	for c.end == open {
		if err := reader.Run(); c.end != open {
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
	if c.fd = fd; c.tls != nil {
		return nil, c.pumpTLS()
	} else if !c.makeSpace() {
		return nil, sys.Stop
	}
	// A client that has sent a large request is likely to send another. One read then takes it.
	if c.lastRound > smallInput && len(c.in.buf) == 0 && !c.session.NeedsLogin() && !c.decoding() {
		if space := c.spaceAhead(int(c.lastRound) + 1); len(space) > 0 {
			return space, sys.ReadOn
		}
	}
	return c.in.space(), sys.ReadOn
}

// Took implements sys.Sink.
func (c *conn) Took(n int, emptied bool) sys.Next {
	// A short read has emptied the socket, but a FIN may have come with it, and would raise
	// no further event. So read again where a FIN is likely: after a client's first bytes,
	// and after bytes that get no reply.
	if first := c.codec == nil; n > 0 && (!c.receive(n, emptied) || first || c.end != open) {
		return sys.ReadOn
	}
	return c.wait(n > 0)
}

// wait is what follows once the socket is empty.
func (c *conn) wait(unsure bool) sys.Next {
	if c.rest(unsure); c.end != open {
		return sys.Stop
	}
	return sys.Wait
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
	sealed := bytes.Clone(w.sealed)
	w.sealed = nil
	held := roundSize + cap(w.out.B) + len(sealed)
	c.memory.Charge(held)
	defer c.memory.Give(held)
	defer c.activity.set(busy, 0, false)
	ok := c.write(c.socket, sealed)
	for _, chunk := range w.chunks {
		n := min(skip, len(chunk))
		ok, skip = ok && c.write(c.stream(), chunk[n:]), skip-n
	}
	if !ok {
		c.finish(drop)
	}
	c.clock = c.g.now()
}

func (c *conn) write(to net.Conn, p []byte) bool {
	for piece := range slices.Chunk(p, writePiece) {
		c.activity.set(writing, c.g.now(), false)
		if _, err := to.Write(piece); err != nil {
			return false
		}
	}
	return true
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
