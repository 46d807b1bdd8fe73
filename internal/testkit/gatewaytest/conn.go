package gatewaytest

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// Conn is the tests' one client of the text and meta protocols. It fails its
// test on any surprise, except in the methods named Try, which other goroutines
// may call.
type Conn struct {
	net.Conn
	In *bufio.Reader
	t  testing.TB
}

// Dial connects to a TCP address until t ends.
func Dial(t testing.TB, addr string) *Conn {
	t.Helper()
	socket, err := net.DialTimeout("tcp", addr, harness.Patience)
	return Wrap(t, socket, err)
}

// Wrap takes over the result of a dial.
func Wrap(t testing.TB, socket net.Conn, err error) *Conn {
	t.Helper()
	if err != nil {
		t.Fatalf("dial: %v", err)
	}
	t.Cleanup(func() { socket.Close() })
	return Borrow(t, socket)
}

// Borrow talks over a socket that the caller closes.
func Borrow(t testing.TB, socket net.Conn) *Conn { return &Conn{socket, bufio.NewReader(socket), t} }

// SetCommand is a set of key to value.
func SetCommand(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value)
}

// Hit is the part of a get's reply that gives one item.
func Hit(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(value), value)
}

func (c *Conn) renew() { _ = c.SetDeadline(time.Now().Add(harness.Patience)) } // or the I/O fails too

// TrySend writes request.
func (c *Conn) TrySend(request string) error {
	c.renew()
	_, err := io.WriteString(c.Conn, request)
	return err
}

// TryLine reads a line, and returns it without its end.
func (c *Conn) TryLine() (string, error) {
	c.renew()
	line, err := c.In.ReadString('\n')
	return strings.TrimSuffix(line, "\r\n"), err
}

// TryReply reads one line, and the data block that it announces. Both keep their ends.
func (c *Conn) TryReply() (line, block string, err error) {
	c.renew()
	if line, err = c.In.ReadString('\n'); err != nil {
		return line, "", err
	}
	var size int
	switch words := strings.Split(strings.TrimSuffix(line, "\r\n"), " "); {
	case words[0] == "VALUE" && len(words) > 3:
		size, err = strconv.Atoi(words[3])
	case words[0] == "VA" && len(words) > 1:
		size, err = strconv.Atoi(words[1])
	default:
		return line, "", nil
	}
	if err != nil {
		return line, "", err
	}
	data := make([]byte, size+len("\r\n"))
	_, err = io.ReadFull(c.In, data)
	return line, string(data), err
}

// Send writes request.
func (c *Conn) Send(request string) {
	c.t.Helper()
	if err := c.TrySend(request); err != nil {
		c.t.Fatalf("sending %.80q: %v", request, err)
	}
}

// Exchange sends requests and a quit, and returns all their replies.
func (c *Conn) Exchange(requests string) string {
	c.t.Helper()
	defer c.Close()
	c.Send(requests + "quit\r\n")
	replies, err := io.ReadAll(c.In)
	if err != nil {
		c.t.Fatalf("reading the replies to %.80q: %v after %.200q", requests, err, replies)
	}
	return string(replies)
}

// Receive reads exactly want.
func (c *Conn) Receive(want string) {
	c.t.Helper()
	c.renew()
	// Going by lines shows a reply that is too short without waiting for more.
	for wanted := range strings.Lines(want) {
		if got, err := c.In.ReadString('\n'); got != wanted {
			c.t.Fatalf("got %.200q (%v), want %.200q of %.200q", got, err, wanted, want)
		}
	}
}

// Expect sends request and reads exactly want.
func (c *Conn) Expect(request, want string) {
	c.t.Helper()
	c.Send(request)
	c.Receive(want)
}

// Line reads a line, and returns it without its end.
func (c *Conn) Line() string {
	c.t.Helper()
	line, err := c.TryLine()
	if err != nil {
		c.t.Fatalf("reading a line: %v after %.80q", err, line)
	}
	return line
}

// Set stores a value.
func (c *Conn) Set(key, value string) {
	c.t.Helper()
	c.Expect(SetCommand(key, value), "STORED\r\n")
}

// Has checks a key's value.
func (c *Conn) Has(key, value string) {
	c.t.Helper()
	c.Expect("get "+key+"\r\n", Hit(key, value)+"END\r\n")
}

// Lacks checks that a key is missing.
func (c *Conn) Lacks(key string) {
	c.t.Helper()
	c.Expect("get "+key+"\r\n", "END\r\n")
}

// Login logs in with memcached's text login, and returns c.
func (c *Conn) Login(user, password string) *Conn {
	c.t.Helper()
	c.Set("auth", user+" "+password)
	return c
}

// Stats fetches a group of stats.
func (c *Conn) Stats(group string) map[string]string {
	c.t.Helper()
	c.Send("stats " + group + "\r\n")
	stats := map[string]string{}
	for line := c.Line(); line != "END"; line = c.Line() {
		words := strings.Split(line, " ")
		if len(words) != 3 || words[0] != "STAT" || stats[words[1]] != "" {
			c.t.Fatalf("stats %s: bad or repeated line %q", group, line)
		}
		stats[words[1]] = words[2]
	}
	return stats
}

// AwaitClose checks that the server closes c, and sends nothing more.
func (c *Conn) AwaitClose() {
	c.t.Helper()
	c.renew()
	rest, err := io.ReadAll(c.In)
	if len(rest) > 0 || err != nil && !errors.Is(err, syscall.ECONNRESET) {
		c.t.Fatalf("got %.80q (%v), want the connection closed", rest, err)
	}
	c.Close()
}
