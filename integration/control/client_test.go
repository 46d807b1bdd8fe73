package control

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// What ask gives for the common outcomes.
const (
	closed      = "(closed)"
	miss        = "END"
	stored      = "STORED"
	loginNeeded = "CLIENT_ERROR unauthenticated"
	loginFailed = "CLIENT_ERROR authentication failure"
)

// client puts each outcome into one string, so that a test can wait for it.
type client struct{ *gatewaytest.Conn }

func newClient(t testing.TB, conn net.Conn) *client { return &client{gatewaytest.Wrap(t, conn, nil)} }

func (n *node) dial() *client {
	n.t.Helper()
	return &client{gatewaytest.Dial(n.t, n.Addr)}
}

// ask sends a request and returns the first line of the reply.
func (c *client) ask(request string) string {
	if c.TrySend(request+"\r\n") != nil {
		return closed
	}
	return c.line()
}

func (c *client) line() string {
	line, err := c.TryLine()
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return "(no reply)"
	} else if err != nil {
		return closed
	}
	return strings.TrimSuffix(line, "\n") // as discovery's lines end
}

func (c *client) set(key, value string) string {
	return c.ask(fmt.Sprintf("set %s 0 0 %d\r\n%s", key, len(value), value))
}

// get returns the value, or else the reply.
func (c *client) get(key string) string {
	reply := c.ask("get " + key)
	if strings.HasPrefix(reply, "VALUE ") {
		reply = c.line()
		c.line()
	}
	return reply
}

func (c *client) login(user, password string) string { return c.set("login", user+" "+password) }

// once runs do on a connection of its own.
func (n *node) once(do func(*client) string) string {
	n.t.Helper()
	c := n.dial()
	defer c.Close()
	return do(c)
}

func (n *node) get(key string) string {
	n.t.Helper()
	return n.once(func(c *client) string { return c.get(key) })
}

func (n *node) login(user, password string) string {
	n.t.Helper()
	return n.once(func(c *client) string { return c.login(user, password) })
}

// session waits until n knows the user, and returns a connection that is logged in.
func (n *node) session(user string) *client {
	n.t.Helper()
	await(n.t, user+" logs in on "+n.Name, stored, func() string { return n.login(user, password(user)) })
	c := n.dial()
	must.Be(n.t, "login", c.login(user, password(user)), stored)
	return c
}

// discover returns auto-discovery's version and addresses.
func (c *client) discover(t *testing.T) (int64, string) {
	t.Helper()
	if head := c.ask("config get cluster"); !strings.HasPrefix(head, "CONFIG cluster") {
		t.Fatalf("discovery: got %q", head)
	}
	version, err := strconv.ParseInt(c.line(), 10, 32)
	must.Succeed(t, err)
	members := c.line()
	c.line()
	c.line()
	return version, members
}

// awaitMembership waits until the nodes all publish themselves alone, under one
// version, and returns that.
func awaitMembership(t *testing.T, nodes ...*node) (version int64) {
	t.Helper()
	var entries []string
	for _, n := range nodes {
		entries = append(entries, "127.0.0.1|127.0.0.1|"+harness.Port(n.Addr))
	}
	await(t, "one membership", true, func() bool {
		var versions []int64
		for _, n := range nodes {
			c := n.dial()
			v, members := c.discover(t)
			c.Close()
			if members != strings.Join(entries, " ") {
				return false
			}
			versions = append(versions, v)
		}
		version = versions[0]
		return len(slices.Compact(versions)) == 1
	})
	return version
}

func rose(t *testing.T, before, after int64) int64 {
	t.Helper()
	if after <= before {
		t.Fatalf("the membership's version went from %d to %d", before, after)
	}
	return after
}

// httpStatus is 0 if nothing answers.
func httpStatus(addr, path string) int {
	reply, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + addr + path)
	if err != nil {
		return 0
	}
	reply.Body.Close()
	return reply.StatusCode
}

func listens(addr string) bool { return harness.Listening(addr)() == nil }
