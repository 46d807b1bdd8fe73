//go:build !unix

package client

import "net"

// quiet cannot tell here, so each use of an idle connection starts with a ping.
func quiet(net.Conn) bool { return false }
