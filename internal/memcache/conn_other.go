//go:build !unix

package memcache

import (
	"errors"
	"io"
	"net"
	"syscall"
)

// Here every socket is used through package net alone, as under TLS.

type sender struct{}

func rawConn(net.Conn) syscall.RawConn        { return nil }
func (c *Conn) stream() io.ReadWriter         { return c.socket }
func (*Conn) sendAndRead([]byte) (int, error) { return 0, errors.ErrUnsupported }
func nothingToRead(syscall.RawConn) bool      { return false }
