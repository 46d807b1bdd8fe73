package faults

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// The errors that docs/faults.md promises.
const (
	outcomeUnknown = "SERVER_ERROR outcome unknown, the write may have run"
	unavailable    = "SERVER_ERROR backend unavailable"
	outOfMemory    = "SERVER_ERROR out of memory storing object"
)

// request is a command of the text protocol.
type request struct {
	verb, key, arg string
	cas            uint64
	// turn rises along the requests of a key that one connection has to itself.
	turn int
}

func (r request) String() string {
	switch r.verb {
	case "set", "add", "replace", "append":
		return fmt.Sprintf("%s %s 0 0 %d\r\n%s\r\n", r.verb, r.key, len(r.arg), r.arg)
	case "cas":
		return fmt.Sprintf("cas %s 0 0 %d %d\r\n%s\r\n", r.key, len(r.arg), r.cas, r.arg)
	}
	return strings.TrimSpace(r.verb+" "+r.key+" "+r.arg) + "\r\n"
}

// reply is a reply line, or the value of a hit, or empty for a miss.
type reply struct {
	text string
	cas  uint64
}

func (r reply) failed() bool { return strings.HasPrefix(r.text, "SERVER_ERROR") }

// client is a connection that speaks in requests and replies, as the model does.
type client struct {
	t    *testing.T
	conn *gatewaytest.Conn
}

func dial(t *testing.T, g *harness.Gateway) *client {
	t.Helper()
	return &client{t, gatewaytest.Dial(t, g.Addr)}
}

func (c *client) send(requests ...request) error {
	var pipeline []byte
	for _, r := range requests {
		pipeline = append(pipeline, r.String()...)
	}
	return c.conn.TrySend(string(pipeline))
}

func (c *client) receive() (reply, error) {
	line, err := c.conn.TryLine()
	if line == "END" {
		return reply{}, err
	}
	if !strings.HasPrefix(line, "VALUE ") {
		return reply{text: line}, err
	}
	var hit reply
	if words := strings.Fields(line); len(words) == 5 {
		if hit.cas, err = strconv.ParseUint(words[4], 10, 64); err != nil || hit.cas == 0 {
			return hit, fmt.Errorf("a bad CAS in %q", line)
		}
	}
	if hit.text, err = c.conn.TryLine(); err != nil {
		return hit, err
	}
	if line, err = c.conn.TryLine(); err == nil && line != "END" {
		err = fmt.Errorf("%q in place of END", line)
	}
	return hit, err
}

// post sends commands such as "set key value", without waiting for the replies.
func (c *client) post(commands ...string) {
	c.t.Helper()
	requests := make([]request, len(commands))
	for i, command := range commands {
		words := append(strings.SplitN(command, " ", 3), "", "")
		requests[i] = request{verb: words[0], key: words[1], arg: words[2]}
	}
	must.Succeed(c.t, c.send(requests...))
}

func (c *client) next() string {
	c.t.Helper()
	got, err := c.receive()
	must.Succeed(c.t, err)
	return got.text
}

// await checks the next replies.
func (c *client) await(replies ...string) {
	c.t.Helper()
	for i, want := range replies {
		if got := c.next(); got != want {
			c.t.Fatalf("reply %d is %q, want %q", i+1, got, want)
		}
	}
}

func (c *client) expect(command, want string) {
	c.t.Helper()
	c.post(command)
	c.await(want)
}
