package load

import (
	"errors"
	"io"
	"net"
	"syscall"
	"time"
)

// inlineSize is how much any socket takes without its peer reading.
const inlineSize = 4 << 10

// link is a connection that sends a batch as part of the read that awaits its
// replies. An ordinary read right after a write finds nothing yet, and so
// wastes one system call in three.
type link struct {
	conn    net.Conn
	raw     syscall.RawConn // nil under TLS
	attempt func(fd uintptr) bool
	clock   clock
	timeout time.Duration
	armedAt time.Duration // when the deadline was last moved
	readAt  time.Duration // when bytes last arrived

	out []byte // to be sent by the next Read
	// in, n and err are the arguments and results of attempt.
	in  []byte
	n   int
	err error

	// What the socket cannot take at once goes to a writer goroutine. A server
	// stops reading while its replies go unread, so the reading must go on.
	overflow chan []byte
	written  chan error
	writing  bool
}

func newLink(conn net.Conn, c clock, timeout time.Duration) (*link, error) {
	l := &link{conn: conn, clock: c, timeout: timeout, readAt: c.now()}
	l.attempt = l.writeOrRead
	err := l.arm(l.readAt)
	if owner, ok := conn.(syscall.Conn); ok && err == nil {
		l.raw, err = owner.SyscallConn()
	}
	return l, err
}

func (l *link) arm(now time.Duration) error {
	l.armedAt = now
	return l.conn.SetDeadline(time.Now().Add(l.timeout + l.timeout/8))
}

// send has the next Read send out, which must stay untouched until finish.
func (l *link) send(out []byte, now time.Duration) { l.out, l.readAt = out, now }

func (l *link) Read(p []byte) (n int, err error) {
	// Moving a deadline costs a timer update, so it is done now and then.
	if l.readAt-l.armedAt > l.timeout/8 {
		if err = l.arm(l.readAt); err != nil {
			return 0, err
		}
	}
	if l.raw == nil {
		n, err = l.readPlainly(p)
	} else {
		l.in, l.n, l.err = p, 0, nil
		if err = l.raw.Read(l.attempt); err == nil {
			n, err = l.n, l.err
		}
	}
	l.readAt = l.clock.now()
	return n, err
}

func (l *link) readPlainly(p []byte) (int, error) {
	out := l.out
	l.out = nil
	if len(out) > inlineSize {
		l.writeLater(out)
	} else if len(out) > 0 {
		if _, err := l.conn.Write(out); err != nil {
			return 0, err
		}
	}
	return l.conn.Read(p)
}

// writeOrRead runs once the poller watches for replies, so it misses none.
// It returns false to be called again when the socket is readable.
func (l *link) writeOrRead(fd uintptr) bool {
	if out := l.out; len(out) > 0 {
		l.out = nil
		n, err := syscall.Write(int(fd), out)
		if n < len(out) {
			l.writeLater(out[max(n, 0):])
		}
		if err == nil {
			return false
		}
	}
	for {
		n, err := syscall.Read(int(fd), l.in)
		switch {
		case n > 0:
			l.n = n
		case err == nil:
			l.err = io.EOF
		case errors.Is(err, syscall.EAGAIN):
			return false
		case errors.Is(err, syscall.EINTR):
			continue
		default:
			l.err = err
		}
		return true
	}
}

func (l *link) writeLater(out []byte) {
	if l.overflow == nil {
		l.overflow, l.written = make(chan []byte, 1), make(chan error, 1)
		go func() {
			for out := range l.overflow {
				_, err := l.conn.Write(out)
				l.written <- err
			}
		}()
	}
	l.writing = true
	l.overflow <- out
}

// finish waits until the last batch has left.
func (l *link) finish() error {
	if !l.writing {
		return nil
	}
	l.writing = false
	return <-l.written
}

func (l *link) close() {
	_ = l.conn.Close()
	_ = l.finish() // it failed because of the close, if at all
	if l.overflow != nil {
		close(l.overflow)
	}
}
