//go:build unix

package memcache

import (
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/redcouch/redcouch/internal/sys"
)

// rawConn returns nil for a socket that has no descriptor of its own.
func rawConn(socket net.Conn) syscall.RawConn {
	if owner, ok := socket.(syscall.Conn); ok {
		if raw, err := owner.SyscallConn(); err == nil {
			return raw
		}
	}
	return nil
}

func (c *Conn) stream() io.ReadWriter { return sys.NewStream(c.raw, c.socket) }

// sender is a read that first sends the Conn's requests. It does so once the
// poller watches for the replies, and then need not look for them before it waits.
type sender struct {
	conn   *Conn
	reader sys.Reader
	in     []byte
	n      int
}

func (c *Conn) sendAndRead(p []byte) (int, error) {
	s := &c.sender
	if s.conn == nil {
		s.conn = c
		s.reader.Init(c.raw, s)
	}
	s.in, s.n = p, 0
	err := s.reader.Run()
	return s.n, err
}

// Space implements sys.Sink.
func (s *sender) Space(fd uintptr) ([]byte, sys.Next) {
	if out := s.conn.out; len(out) > 0 {
		s.conn.out = nil
		n := sys.Send(fd, out)
		if n < len(out) {
			s.conn.writeLater(out[n:])
		}
		if n > 0 {
			return nil, sys.Wait
		}
	}
	return s.in, sys.ReadOn
}

// Took implements sys.Sink.
func (s *sender) Took(n int, _ bool) sys.Next {
	if s.n = n; n == 0 {
		return sys.Wait
	}
	return sys.Stop
}

func nothingToRead(raw syscall.RawConn) bool {
	var peekErr error
	err := raw.Control(func(fd uintptr) {
		var b [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK)
	})
	return err == nil && errors.Is(peekErr, syscall.EAGAIN)
}
