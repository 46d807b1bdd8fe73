//go:build !unix

package memcache

import (
	"net"
	"syscall"
)

// Here every socket is used through package net alone, as under TLS.

func rawConn(net.Conn) syscall.RawConn   { return nil }
func (*Conn) writeOrRead(uintptr) bool   { return true }
func nothingToRead(syscall.RawConn) bool { return false }
