//go:build unix

package client

import (
	"errors"
	"net"
	"syscall"
)

// quiet reports, without waiting, that socket is open and has nothing to read.
func quiet(socket net.Conn) bool {
	owner, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := owner.SyscallConn()
	if err != nil {
		return false
	}
	var peekErr error
	err = raw.Control(func(fd uintptr) {
		var b [1]byte
		_, _, peekErr = syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK)
	})
	return err == nil && errors.Is(peekErr, syscall.EAGAIN)
}
