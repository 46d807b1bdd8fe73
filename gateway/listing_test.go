package gateway_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

const mgdump = "lru_crawler mgdump all\r\n"

// dumped reads an mgdump, and returns its keys in order and without repeats.
func dumped(c *gatewaytest.Conn, request string) (keys []string) {
	c.Expect(request, "OK\r\n")
	for line := c.Line(); line != "EN"; line = c.Line() {
		keys = append(keys, strings.TrimPrefix(line, "mg "))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func tenants(t *testing.T, s *gatewaytest.Server, names ...string) (conns []*gatewaytest.Conn) {
	var users []gateway.User
	for _, name := range names {
		users = append(users, gatewaytest.WithPassword(t, gateway.User{Name: name, Namespaces: []string{name}}, "secret"))
	}
	s.SetUsers(users...)
	for _, name := range names {
		conns = append(conns, s.Dial().Login(name, "secret"))
	}
	return conns
}

func TestAListingShowsOnlyItsNamespace(t *testing.T) {
	t.Parallel()
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		conns := tenants(t, s, "shop", "shop2")
		var want []string
		var sets strings.Builder
		for i := range 1500 {
			want = append(want, fmt.Sprintf("k%04d", i))
			fmt.Fprintf(&sets, "ms %s 1 q\r\nx\r\n", want[i])
		}
		conns[0].Expect(sets.String()+"mn\r\n", "MN\r\n")
		conns[1].Set("k*", "x")
		for _, c := range []struct {
			conn   *gatewaytest.Conn
			prefix string
			want   []string
		}{
			{conns[0], "", want},
			{conns[0], "k001", want[10:20]},
			{conns[0], "k%2A", nil},
			{conns[1], "", []string{"k*"}},
			{conns[1], "k%2A", []string{"k*"}},
			{s.Dial(), "", nil},
		} {
			if got := dumped(c.conn, "lru_crawler mgdump all prefix="+c.prefix+"\r\n"); !slices.Equal(got, c.want) {
				t.Errorf("with the prefix %q: got %d keys, want %d", c.prefix, len(got), len(c.want))
			}
		}

		conns[0].Send("stats cachedump 1 200\r\nmn\r\n")
		for range 200 {
			if line := conns[0].Line(); !strings.HasPrefix(line, "ITEM k") || !strings.HasSuffix(line, " [1 b; 0 s]") {
				t.Fatalf("got %q", line)
			}
		}
		conns[0].Receive("END\r\nMN\r\n")
	})
}

func TestAListingKeepsALockSecret(t *testing.T) {
	t.Parallel()
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		c := s.Dial()
		c.Set("k", "x")
		packet.Dial(t, s.Addr).Expect(0, packet.Packet{Opcode: packet.Lock, Key: "k", Extras: packet.Numbers[uint32](30)})
		c.Expect("lru_crawler metadump all\r\n", "OK\r\n")
		if line := c.Line(); !strings.Contains(line, " cas=18446744073709551615 ") {
			t.Errorf("got %q", line)
		}
	})
}

// endless lists the key k until it is stopped, or fails with what arrives on fail.
type endless struct {
	store.Store
	fail    chan error
	running atomic.Int32
}

func (e *endless) List(ctx context.Context, _ string, _ []byte, visit func([]store.Entry) error) error {
	e.running.Add(1)
	defer e.running.Add(-1)
	part := slices.Repeat([]store.Entry{{Key: []byte("k")}}, 1000)
	for {
		if err := visit(part); err != nil {
			return err
		}
		select {
		case err := <-e.fail:
			return err
		case <-ctx.Done():
			return ctx.Err()
		default:
		}
	}
}

func startEndless(t *testing.T) (*gatewaytest.Server, *endless) {
	e := &endless{Store: gatewaytest.Memory(t), fail: make(chan error, 1)}
	return gatewaytest.Start(t, gateway.Config{Store: e}), e
}

func (e *endless) await(t *testing.T, listings int32) {
	harness.Eventually(t, "the number of listings to change", func() error {
		if n := e.running.Load(); n != listings {
			return fmt.Errorf("%d are running, want %d", n, listings)
		}
		return nil
	})
}

// A listing that never ends can only be read if it is streamed.
func TestAListingThatBreaksOffSaysSoAndCloses(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		cause func(*gatewaytest.Server, *endless)
		want  string
	}{
		"the store fails": {func(_ *gatewaytest.Server, e *endless) { e.fail <- store.ErrUnavailable }, "SERVER_ERROR backend unavailable"},
		"a drain ends":    {func(s *gatewaytest.Server, _ *endless) { s.Drain(0) }, "SERVER_ERROR backend unavailable"},
		"it is turned off": {func(s *gatewaytest.Server, _ *endless) {
			s.Set(func(s *gateway.Settings) { s.DumpEnabled = false })
		}, "ERROR key dump not allowed"},
	} {
		t.Run(name, func(t *testing.T) {
			s, e := startEndless(t)
			conn := s.Dial()
			conn.Expect(mgdump, "OK\r\nmg k\r\n")
			c.cause(s, e)
			line := conn.Line()
			for line == "mg k" {
				line = conn.Line()
			}
			if line != c.want {
				t.Errorf("it ended with %q", line)
			}
			conn.AwaitClose()
		})
	}
}

func TestListingsTakeTurns(t *testing.T) {
	t.Parallel()
	s, e := startEndless(t)
	conns := tenants(t, s, "a", "b", "c", "d", "e")
	s.Set(func(s *gateway.Settings) { s.BackendTimeout = 10 * time.Millisecond })
	const busy = "BUSY currently processing crawler request\r\n"
	conns[0].Expect(mgdump, "OK\r\n")
	s.Dial().Login("a", "secret").Expect(mgdump+"mg k\r\n", busy+"EN\r\n")
	for _, c := range conns[1:4] {
		c.Expect(mgdump, "OK\r\n")
	}
	conns[4].Expect(mgdump, busy)

	s.Set(func(s *gateway.Settings) { s.BackendTimeout = harness.Patience })
	conns[4].Expect("mn\r\n"+mgdump, "MN\r\n")
	conns[0].Close()
	conns[4].Receive("OK\r\n")

	s.SetUsers()
	e.await(t, 0)
}

func TestListingCanBeOff(t *testing.T) {
	t.Parallel()
	off := gatewaytest.Start(t, gateway.Config{})
	off.Set(func(s *gateway.Settings) { s.DumpEnabled = false })
	unable := gatewaytest.Start(t, gateway.Config{Store: struct{ store.Store }{gatewaytest.Memory(t)}})
	for _, s := range []*gatewaytest.Server{off, unable} {
		c := s.Dial()
		c.Expect("lru_crawler metadump all\r\n"+mgdump+"stats cachedump 1 0\r\nmn\r\n",
			"ERROR metadump not allowed\r\nERROR key dump not allowed\r\nCLIENT_ERROR stats cachedump not allowed\r\nMN\r\n")
		if got := c.Stats("settings")["dump_enabled"]; got != "no" {
			t.Errorf("dump_enabled is %q", got)
		}
	}
}
