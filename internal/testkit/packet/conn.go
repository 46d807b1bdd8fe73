package packet

import (
	"bufio"
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"time"
)

// patience bounds each wait. It is long, so that a busy machine fails nothing.
const patience = 90 * time.Second

// Conn is a connection that fails its test on any error.
type Conn struct {
	t      testing.TB
	socket net.Conn
	in     *bufio.Reader
}

// Dial connects to a server until t ends.
func Dial(t testing.TB, addr string) *Conn {
	t.Helper()
	socket, err := net.DialTimeout("tcp", addr, patience)
	if err != nil {
		t.Fatalf("dial: %v", err)
	}
	t.Cleanup(func() { socket.Close() })
	return &Conn{t, socket, bufio.NewReader(socket)}
}

// Send writes raw bytes.
func (c *Conn) Send(raw []byte) {
	c.t.Helper()
	_ = c.socket.SetWriteDeadline(time.Now().Add(patience)) // or Write fails too
	if _, err := c.socket.Write(raw); err != nil {
		c.t.Fatalf("write to %s: %v", c.socket.RemoteAddr(), err)
	}
}

// Next reads a reply, or reports that the server has closed the connection.
func (c *Conn) Next() (reply Packet, open bool) {
	c.t.Helper()
	_ = c.socket.SetReadDeadline(time.Now().Add(patience)) // or Read fails too
	reply, err := Read(c.in)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
		c.t.Fatalf("read from %s: %v", c.socket.RemoteAddr(), err)
	}
	return reply, err == nil
}

// Call sends a request and reads one reply.
func (c *Conn) Call(request Packet) Packet {
	c.t.Helper()
	c.Send(Bytes(request))
	reply, open := c.Next()
	if !open {
		c.t.Fatalf("%s closed the connection on %v", c.socket.RemoteAddr(), request)
	}
	return reply
}

// Expect is Call for a reply that must have the given status.
func (c *Conn) Expect(status uint16, request Packet) Packet {
	c.t.Helper()
	reply := c.Call(request)
	if reply.Status != status {
		c.t.Fatalf("%v: got %v, want status %#02x", request, reply, status)
	}
	return reply
}

// Login logs in with SASL PLAIN.
func (c *Conn) Login(user, password string) {
	c.t.Helper()
	c.Expect(0, Packet{Opcode: SASLAuth, Key: "PLAIN", Value: "\x00" + user + "\x00" + password})
}
