package gateway_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t testing.TB) *gatewaytest.Server { return gatewaytest.Start(t, gateway.Config{}) }

// intercepted starts a gateway whose batches go through before.
func intercepted(t testing.TB, before func(*store.Batch) bool) *gatewaytest.Server {
	return gatewaytest.Start(t, gateway.Config{Store: gatewaytest.Intercept{Store: gatewaytest.Memory(t), Before: before}})
}

func listen(t *testing.T, s *gatewaytest.Server, address string) string {
	t.Helper()
	addr, err := s.Listen(address)
	if err != nil {
		t.Fatal(err)
	}
	return addr.String()
}

// eachTransport runs test on a gateway that it reaches by TCP, a Unix socket and TLS.
func eachTransport(t *testing.T, test func(*testing.T, *gatewaytest.Server, func() *gatewaytest.Conn)) {
	ca := harness.NewCA(t)
	server := &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}}
	for _, name := range []string{"tcp", "unix", "tls"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := gatewaytest.Start(t, gateway.Config{TLS: server})
			dial := func() (net.Conn, error) { return net.Dial("tcp", s.Addr) }
			switch name {
			case "unix":
				path := listen(t, s, "unix:"+filepath.Join(harness.Dir(t), "socket"))
				dial = func() (net.Conn, error) { return net.Dial("unix", path) }
			case "tls":
				addr := listen(t, s, "tls:127.0.0.1:0")
				dial = func() (net.Conn, error) { return tls.Dial("tcp", addr, &tls.Config{RootCAs: ca.Pool}) }
			}
			test(t, s, func() *gatewaytest.Conn {
				socket, err := dial()
				return gatewaytest.Wrap(t, socket, err)
			})
		})
	}
}

func TestValuesAroundEachBufferSize(t *testing.T) {
	eachTransport(t, func(_ *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		c := dial()
		c.Send("\r\n\r\n")
		for _, size := range []int{0, 2 << 10, 16 << 10, 32 << 10, 64 << 10, 1 << 20} {
			for _, less := range []int{0, 19, 20, 21} {
				value := strings.Repeat("0123456789abcdefg", size/17+1)[:max(size-less, 0)]
				c.Expect(gatewaytest.SetCommand("k", value)+"get k\r\nmn\r\n", "STORED\r\n"+gatewaytest.Hit("k", value)+"END\r\nMN\r\n")
			}
		}
		s.Await("buffered_bytes", 0)
	})
}

func TestLongPipelineKeepsItsOrder(t *testing.T) {
	eachTransport(t, func(_ *testing.T, _ *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		var requests, replies strings.Builder
		for i := 1; i <= 3000; i++ {
			requests.WriteString("incr n 1\r\nbogus\r\n")
			fmt.Fprintf(&replies, "%d\r\nERROR\r\n", i)
		}
		c := dial()
		c.Set("n", "0")
		c.Expect(requests.String(), replies.String())
	})
}

func TestFINThatComesWithTheLastRequest(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	s := intercepted(t, func(b *store.Batch) bool {
		if string(b.Ops[0].Key) == "hold" {
			close(entered)
			<-release
		}
		return true
	})
	c := s.Dial()
	c.Lacks("first")
	c.Send("get hold\r\n")
	<-entered
	// Both arrive while the gateway is busy, so the poller reports them as one.
	c.Send("get last\r\n")
	if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	close(release)
	c.Receive("END\r\nEND\r\n")
	c.AwaitClose()
}

func TestQuitDeliversEarlierRepliesDespiteUnreadInput(t *testing.T) {
	eachTransport(t, func(_ *testing.T, _ *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		c, value := dial(), strings.Repeat("v", 2<<20)
		c.Set("k", value)
		c.Expect("get k\r\nquit\r\n"+strings.Repeat("delete k\r\n", 4000), gatewaytest.Hit("k", value)+"END\r\n")
		c.AwaitClose()
		dial().Has("k", value)
	})
}

func TestTimeouts(t *testing.T) {
	eachTransport(t, func(_ *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		idle, unfinished, deaf := dial(), dial(), dial()
		idle.Set("big", strings.Repeat("v", 1<<20))
		unfinished.Expect("mn\r\nset k 0 0 100000\r\nunfinis", "MN\r\n")
		deaf.Lacks("k") // This ends the TLS handshake, which read_timeout bounds.
		deaf.Send("get" + strings.Repeat(" big", 100) + "\r\n")

		s.Set(func(s *gateway.Settings) { s.ReadTimeout = time.Millisecond })
		unfinished.AwaitClose()
		s.Set(func(s *gateway.Settings) { s.ReadTimeout, s.WriteTimeout = time.Hour, time.Millisecond })
		s.Await("curr_connections", 1)
		idle.Lacks("k")
		s.Set(func(s *gateway.Settings) { s.IdleTimeout = time.Millisecond })
		idle.AwaitClose()
		for _, name := range []string{"read_timeouts", "write_timeouts", "idle_kicks"} {
			s.Await(name, 1)
		}
		s.Await("buffered_bytes", 0)
	})
}

func TestPauseWithinASmallRequest(t *testing.T) {
	value := strings.Repeat("v", 12<<10)
	set := packet.Packet{Opcode: packet.SetQ, Key: "k", Extras: packet.Item(0, 0), Value: value}
	eachTransport(t, func(_ *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		text, binary, gone := dial(), dial(), dial()
		// These end the TLS handshakes, which read_timeout bounds.
		text.Lacks("k")
		gone.Lacks("k")
		binary.Send(string(packet.Bytes(set)))
		s.Await("total_items", 1)
		s.Set(func(s *gateway.Settings) { s.ReadTimeout = time.Millisecond })
		// Holding just the bytes sent shows that read_timeout has passed.
		stutter := func(c *gatewaytest.Conn, request string) {
			sent := 0
			for _, n := range []int{1, 9, 5000, len(request) - 1} {
				c.Send(request[sent:n])
				s.Await("buffered_bytes", uint64(n))
				sent = n
			}
			c.Send(request[sent:])
			s.Await("buffered_bytes", 0)
		}
		stutter(binary, string(packet.Bytes(set)))
		s.Await("total_items", 2)
		text.Has("k", value)
		stutter(text, gatewaytest.SetCommand("t", value))
		text.Receive("STORED\r\n")
		text.Has("t", value)

		gone.Send("get unfinis")
		s.Await("buffered_bytes", 11)
		s.Set(func(s *gateway.Settings) { s.IdleTimeout = time.Millisecond })
		gone.AwaitClose()
		s.Await("read_timeouts", 0)
	})
}

// At this pace, one write to a full TCP socket takes longer than write_timeout.
func TestSteadySlowReaderIsServed(t *testing.T) {
	t.Parallel()
	s := start(t)
	c, value := s.Dial(), strings.Repeat("v", 8<<20)
	c.Set("k", value)
	s.Set(func(s *gateway.Settings) { s.WriteTimeout = 2 * time.Second })
	c.Send("get k\r\n")
	const perSecond = 400_000
	want, read := len(gatewaytest.Hit("k", value)), 0
	for start := time.Now(); read < 4*perSecond; time.Sleep(20 * time.Millisecond) {
		n, err := c.In.Discard(min(int(time.Since(start).Seconds()*perSecond), want) - read)
		if read += n; err != nil {
			t.Fatalf("after %d bytes: %v", read, err)
		}
	}
	if n, err := c.In.Discard(want - read); err != nil {
		t.Fatalf("after %d bytes: %v", read+n, err)
	}
	c.Receive("END\r\n")
}

func TestStalledHandshakeEnds(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{TLS: new(tls.Config)})
	c := gatewaytest.Dial(t, listen(t, s, "tls:127.0.0.1:0"))
	s.Set(func(s *gateway.Settings) { s.ReadTimeout = time.Millisecond })
	c.AwaitClose()
	s.Await("ssl_handshake_errors", 1)
}

func TestListAndKill(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		victim := dial()
		victim.Expect("get a b c\r\n", "END\r\n")
		other := dial()
		other.Lacks("k")
		list := s.Connections()
		if len(list) != 2 || list[0].Requests != 3 || list[0].Protocol != "text" || list[0].Namespace != "default" {
			t.Fatalf("connections: %+v", list)
		}
		if !s.Kill(list[0].ID) {
			t.Error("the connection was not found")
		}
		victim.AwaitClose()
		if s.Kill(list[0].ID) {
			t.Error("the connection was killed twice")
		}
		other.Lacks("k")
	})
}

func TestListenReplacesOnlyAStaleSocket(t *testing.T) {
	s, dir := start(t), harness.Dir(t)
	stale, file := filepath.Join(dir, "stale"), filepath.Join(dir, "file")
	old, err := net.ListenUnix("unix", &net.UnixAddr{Name: stale})
	if err != nil {
		t.Fatal(err)
	}
	old.SetUnlinkOnClose(false)
	old.Close()
	if err := os.WriteFile(file, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	listen(t, s, "unix:"+stale)

	for _, address := range []string{"unix:" + stale, "unix:" + file, s.Addr, "tls:127.0.0.1:0", "unix:", "", "127.0.0.1"} {
		if _, err := s.Listen(address); err == nil || !strings.Contains(err.Error(), address) {
			t.Errorf("Listen(%q) = %v, want an error that names it", address, err)
		}
	}
	if content, _ := os.ReadFile(file); string(content) != "precious" {
		t.Errorf("the file now holds %q", content)
	}
	s.Close()
	if _, err := os.Lstat(stale); err == nil {
		t.Error("the socket file outlived the gateway")
	}
}

func TestBadSnapshotChangesNothing(t *testing.T) {
	s := start(t)
	closed := gateway.DefaultSettings()
	closed.AuthRequired = true
	for name, snapshot := range map[string]gateway.Snapshot{
		"no settings":   {},
		"nameless user": {Settings: closed, Users: []gateway.User{{}}},
		"repeated user": {Settings: closed, Users: []gateway.User{{Name: "a"}, {Name: "a"}}},
		"bad namespace": {Settings: closed, Users: []gateway.User{{Name: "a", Namespaces: []string{"a*"}}}},
	} {
		if s.Apply(snapshot) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
	s.Dial().Lacks("k")
}

func TestReadErrorsAsMisses(t *testing.T) {
	s := intercepted(t, func(b *store.Batch) bool {
		for i := range b.Ops {
			b.Ops[i].Result = store.Result{Status: store.Failed, Err: store.ErrUnavailable}
		}
		return false
	})
	const failure = "SERVER_ERROR backend unavailable\r\n"
	c := s.Dial()
	c.Expect("get k\r\n", failure)
	s.Set(func(s *gateway.Settings) { s.ReadErrorsAsMisses = true })
	c.Expect("get k\r\nmg k v\r\ngat 1 k\r\nmg k N30\r\ndelete k\r\n", "END\r\nEN\r\n"+failure+failure+failure)
	s.Await("backend_errors", 6)
	s.Await("get_misses", 0)
}
