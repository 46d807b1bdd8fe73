package gateway

import (
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// A connection that the gateway ends closes its sending side first. A socket that
// closed with input unread, or got more afterwards, would reset the connection and
// throw away the replies that it has yet to deliver.
//
// A client that reads nothing does not notice that. So after a drain or an idle
// timeout its quiet writes still run, and in the end a reset fails its next send.

const (
	// Once the client has its replies, the socket closes when the client has been
	// silent for lingerSilence, or at any pause after shortLinger.
	lingerSilence = 100 * time.Millisecond
	shortLinger   = time.Second
	maxLinger     = 10 * time.Second
)

// part closes the sending side, unless that is done.
func (c *conn) part() {
	if c.parted != 0 {
		return
	}
	c.g.conns.unseat(c)
	if c.parted = c.g.now(); c.tls != nil {
		c.activity.set(writing, c.parted, false)
		_ = c.tls.CloseWrite() // the FIN tells the same
	}
	c.activity.set(busy, 0, false)
	if c.socket.CloseWrite() != nil {
		c.finish(drop)
	}
}

// mayClose reports whether a connection that has parted is done. If not, it limits
// the next wait for input.
func (c *conn) mayClose(silent bool) bool {
	lasted := c.g.now() - c.parted
	if lasted > maxLinger || (silent || lasted > shortLinger) && c.unsent() == 0 {
		return true
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(lingerSilence)) // or the read fails too
	return false
}

// linger discards input until the socket may close.
func (c *conn) linger() {
	c.part()
	for silent := false; c.end != drop && !c.ordered(die) && !c.mayClose(silent); {
		n, err := io.Copy(io.Discard, c.socket)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		silent = n == 0 || c.unanswered
	}
}

// closeSocket resets the connection if a plain close would let one more quiet
// write seem sent.
func (c *conn) closeSocket() {
	if tcp, ok := c.socket.(*net.TCPConn); ok && c.unanswered && (c.parted != 0 || c.ordered(die)) && c.unsent() == 0 {
		_ = tcp.SetLinger(0) // fails only once closed
	}
	c.socket.Close()
}
