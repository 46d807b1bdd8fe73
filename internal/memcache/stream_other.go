//go:build !((linux || darwin) && (amd64 || arm64))

package memcache

import (
	"io"
	"net"
	"syscall"
)

// newStream does without package sys, since the Go client builds where that does not.
func newStream(_ syscall.RawConn, socket net.Conn) io.ReadWriter { return socket }
