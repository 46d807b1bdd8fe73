//go:build (linux || darwin) && (amd64 || arm64)

package memcache

import (
	"io"
	"net"
	"syscall"

	"github.com/redcouch/redcouch/internal/sys"
)

func newStream(raw syscall.RawConn, socket net.Conn) io.ReadWriter { return sys.NewStream(raw, socket) }
