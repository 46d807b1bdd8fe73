package gateway

import (
	"errors"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/internal/sys"
)

const (
	// tlsLanding is the buffer that an idle TLS connection waits with.
	tlsLanding = 2 << 10
	// writePiece is the most that one write waits for.
	writePiece = 64 << 10
	// A closing connection waits until its client has been quiet for lingerQuiet
	// and has all of its replies, but for at most maxLinger.
	lingerQuiet = 100 * time.Millisecond
	maxLinger   = 10 * time.Second
)

// serve runs the connection until c.end says how it ends.
func (c *conn) serve() {
	pump := c.pumpPlain
	if c.tls != nil {
		pump = c.pumpTLS
		c.handshake(c.tenant.settings.ReadTimeout)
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

// pumpPlain serves a plain socket until it ends or is woken. All of that
// happens inside one RawConn.Read, which lets it wait without first reading
// EAGAIN, and without holding a buffer.
func (c *conn) pumpPlain() error {
	raw, err := c.socket.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(c.readable)
}

// readable serves what has arrived. It returns false to wait for more.
func (c *conn) readable(fd uintptr) (done bool) {
	c.fd = fd
	for c.makeSpace() {
		space := c.in.space()
		n, errno := sys.Read(fd, space)
		switch {
		case errno == syscall.EINTR:
		case errno == syscall.EAGAIN:
			c.rest(false)
			return c.end != open
		case errno != 0 || n == 0:
			c.finish(drop)
		default:
			// A short read has emptied the socket, unless of a FIN. That is likely
			// after a client's first bytes, and after bytes that get no reply.
			first := c.codec == nil
			if c.receive(n, n < len(space)) && !first && c.end == open {
				c.rest(true)
				return c.end != open
			}
		}
	}
	return true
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

// linger closes the sending side, and discards input until it is safe to close.
// A socket that closes with input unread, or that gets more afterwards, resets
// the connection and throws away the replies that it has yet to deliver.
func (c *conn) linger() {
	limit := time.Now().Add(maxLinger)
	if c.tls != nil {
		c.activity.set(writing, c.g.now(), false)
		_ = c.tls.CloseWrite() // the FIN tells the same
	}
	c.activity.set(busy, 0, false)
	if c.socket.CloseWrite() != nil {
		return
	}
	for time.Now().Before(limit) && !c.ordered(die) {
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerQuiet)) // or the read fails too
		n, err := io.Copy(io.Discard, c.socket)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if n == 0 && c.unsent() == 0 {
			return
		}
	}
}
