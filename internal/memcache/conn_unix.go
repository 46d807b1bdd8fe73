//go:build unix

package memcache

import (
	"errors"
	"io"
	"net"
	"syscall"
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

// writeOrRead runs once the poller watches for replies, so it misses none. It
// returns false to be called again when the socket is readable.
//
// A close that arrived before the write is not announced again. A server that
// drains closes only its own side, and so does not answer the write with a
// reset either. The next look at the socket finds that close.
func (c *Conn) writeOrRead(fd uintptr) bool {
	if out := c.out; len(out) > 0 {
		c.out = nil
		n, err := syscall.Write(int(fd), out)
		if n < len(out) {
			c.writeLater(out[max(n, 0):])
		}
		if err == nil {
			return false
		}
	}
	for {
		n, err := syscall.Read(int(fd), c.in)
		switch {
		case n > 0:
			c.n = n
		case err == nil:
			c.err = io.EOF
		case errors.Is(err, syscall.EAGAIN):
			return false
		case errors.Is(err, syscall.EINTR):
			continue
		default:
			c.err = err
		}
		return true
	}
}

func nothingToRead(raw syscall.RawConn) bool {
	var peekErr error
	err := raw.Control(func(fd uintptr) {
		var b [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK)
	})
	return err == nil && errors.Is(peekErr, syscall.EAGAIN)
}
