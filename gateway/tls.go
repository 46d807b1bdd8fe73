package gateway

import (
	"errors"
	"io"
	"os"
	"syscall"

	"github.com/redcouch/redcouch/internal/sys"
)

// tlsTransport is the socket beneath TLS. After the handshake it never waits for
// input, so that the connection can wait as a plain one does, without a buffer.
type tlsTransport struct {
	clientSocket
	*shaking // nil after the handshake

	waits   bool // as an ordinary socket does
	fd      uintptr
	emptied bool    // the last read was short, so the next is not tried
	unsure  bool    // and it had bytes, behind which there may be a FIN
	sealed  *[]byte // collects what is written, unless nil
}

func (c *conn) transport() *tlsTransport { return c.tls.NetConn().(*tlsTransport) }

// Read times out in place of waiting, which is the one error that TLS survives.
func (t *tlsTransport) Read(p []byte) (int, error) {
	if t.waits || t.shaking != nil {
		t.endTurn()
		n, err := t.clientSocket.Read(p)
		if err == nil && t.shaking != nil && !t.awaitTurn() {
			return 0, os.ErrDeadlineExceeded
		}
		return n, err
	}
	for !t.emptied {
		switch n, errno := sys.Read(t.fd, p); {
		case errno == syscall.EINTR:
		case errno == syscall.EAGAIN:
			t.emptied, t.unsure = true, false
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			t.emptied, t.unsure = n < len(p), true
			return n, nil
		}
	}
	return 0, os.ErrDeadlineExceeded
}

func (t *tlsTransport) Write(p []byte) (int, error) {
	if t.sealed != nil {
		*t.sealed = append(*t.sealed, p...)
		return len(p), nil
	}
	t.endTurn()
	return t.clientSocket.Write(p)
}

// pumpTLS serves what has arrived on a TLS connection.
func (c *conn) pumpTLS() sys.Next {
	t := c.transport()
	for t.fd, t.emptied = c.fd, false; c.makeSpace(); {
		n, err := c.tls.Read(c.in.space())
		switch {
		case n > 0 && c.receive(n, false) && c.end == open, n == 0 && errors.Is(err, os.ErrDeadlineExceeded):
			return c.wait(t.unsure)
		case n == 0 && err != nil:
			c.finish(drop)
		}
		t.emptied = false
	}
	return sys.Stop
}

// readOnTLS is readOn, for which only TLS can tell what has arrived.
func (c *conn) readOnTLS() (total int, emptied bool) {
	for space := c.spaceAhead(1); len(space) > 0; space = c.spaceAhead(1) {
		n, err := c.tls.Read(space)
		c.in.extend(n)
		total += n
		emptied = errors.Is(err, os.ErrDeadlineExceeded)
		// Reading has opened the window, so the rest of a long pipeline may have come meanwhile.
		if emptied && total > smallInput && sys.Unread(c.fd) > 0 {
			c.transport().emptied = false
		} else if err != nil {
			return total, emptied
		}
	}
	return total, false
}

// sendSealed is sys.Write for TLS, with one system call for many records. It returns
// the bytes that it has sealed. Those that the socket did not take stay in w.sealed.
func (c *conn) sendSealed(w *workspace) (sealed int) {
	t := c.transport()
	t.sealed = &w.sealed
	defer func() { t.sealed = nil }()
	for _, chunk := range w.chunks {
		for len(chunk) > 0 {
			n, err := c.tls.Write(chunk[:min(len(chunk), writePiece)])
			if err != nil {
				return sealed // writeRest meets it again.
			}
			if chunk, sealed = chunk[n:], sealed+n; len(w.sealed) >= writePiece || sealed == w.out.Len() {
				if w.sealed = w.sealed[:copy(w.sealed, w.sealed[sys.Send(c.fd, w.sealed):])]; len(w.sealed) > 0 {
					return sealed
				}
			}
		}
	}
	return sealed
}
