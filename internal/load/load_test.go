package load

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store/memory"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

func small(server memcache.Endpoint, protocol string) Config {
	c := Defaults()
	c.Server, c.Protocol, c.Connections, c.Keys, c.Timeout = server, protocol, 2, 50, harness.Patience
	return c
}

func connect(t *testing.T, c Config) *Generator {
	t.Helper()
	g, err := Connect(t.Context(), c)
	must.Succeed(t, err)
	t.Cleanup(g.Close)
	return g
}

// drive runs short loads until enough requests are answered, and sums them.
func drive(t *testing.T, g *Generator, requests uint64) (sum Result) {
	t.Helper()
	for sum.Requests < requests {
		r, err := g.Run(5 * time.Millisecond)
		must.Succeed(t, errors.Join(err, r.FirstError))
		sum.Requests, sum.Keys, sum.Misses = sum.Requests+r.Requests, sum.Keys+r.Keys, sum.Misses+r.Misses
	}
	return sum
}

// startGateway serves TLS to a user who has logged in.
func startGateway(t *testing.T) memcache.Endpoint {
	ca, items := harness.NewCA(t), memory.New(0)
	t.Cleanup(func() { _ = items.Close() })
	user, err := gateway.User{Name: "app"}.WithPassword("secret", 0)
	must.Succeed(t, err)
	snapshot := gateway.Snapshot{Settings: gateway.DefaultSettings(), Users: []gateway.User{user}}
	snapshot.Settings.AuthRequired = true
	g, err := gateway.New(gateway.Config{
		Store: items, Snapshot: &snapshot, TLS: &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "gateway").TLS}},
	})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = g.Close() })
	addr, err := g.Listen("tls:127.0.0.1:0")
	must.Succeed(t, err)
	return memcache.Endpoint{Addr: addr.String(), TLS: &tls.Config{RootCAs: ca.Pool}, User: "app", Password: "secret"}
}

func TestEveryProtocolAndVerb(t *testing.T) {
	memcached, secure := memcache.Endpoint{Addr: harness.StartMemcached(t).Addr}, startGateway(t)
	configs := map[string]Config{}
	for _, protocol := range []string{Text, Binary, Meta} {
		configs["memcached "+protocol], configs["gateway "+protocol] = small(memcached, protocol), small(secure, protocol)
	}
	for name, base := range configs {
		t.Run(name, func(t *testing.T) {
			run := func(requests uint64, shape func(*Config)) Result {
				t.Helper()
				c := base
				shape(&c)
				g := connect(t, c)
				defer g.Close()
				must.Succeed(t, g.Preload())
				return drive(t, g, requests)
			}
			r := run(500, func(c *Config) {
				c.Mix, c.Pipeline, c.Distribution, c.MixedSizes = Mix{1, 1, 0, 1, 1, 1}, 20, Zipf, true
			})
			if r.Misses != 0 || r.Keys != r.Requests {
				t.Errorf("stored keys gave %+v", r)
			}
			r = run(100, func(c *Config) { c.Mix, c.KeysPerGet, c.Misses, c.Pipeline = Mix{Get: 1}, 30, 0.5, 10 })
			if share := float64(r.Misses) / float64(r.Keys); r.Keys != 30*r.Requests || share < 0.4 || share > 0.6 {
				t.Errorf("half misses gave %+v", r)
			}
			r = run(500, func(c *Config) { c.Mix, c.Pipeline, c.Reconnect, c.ValueSize = Mix{1, 1, 1, 1, 1, 1}, 40, 70, 0 })
			if r.Misses == 0 {
				t.Errorf("deletes gave %+v", r)
			}
			// A batch of this size fills the socket in both directions.
			run(1, func(c *Config) { c.Mix, c.Pipeline, c.ValueSize, c.Connections, c.Keys = Mix{1, 1}, 100, 200<<10, 1, 4 })
		})
	}

	secure.Password = "wrong"
	for _, protocol := range []string{Text, Binary} {
		if _, err := Connect(t.Context(), small(secure, protocol)); !errors.Is(err, memcache.ErrLogin) {
			t.Errorf("a wrong password in %s gave %v", protocol, err)
		}
	}
}

func TestRequestsAllocateNothing(t *testing.T) {
	server := memcache.Endpoint{Addr: harness.StartMemcached(t).Addr}
	for _, protocol := range []string{Text, Binary, Meta} {
		c := small(server, protocol)
		c.Mix, c.KeysPerGet = Mix{1, 1, 1, 1, 1, 1}, 3
		g := connect(t, c)
		must.Succeed(t, g.Preload())
		w := g.workers[0]
		perBatch := testing.AllocsPerRun(50, func() {
			for range 30 {
				w.draw(0)
			}
			must.Succeed(t, w.exchange(g.ctx))
		})
		if perBatch != 0 {
			t.Errorf("a batch in %s allocates %v times", protocol, perBatch)
		}
	}
}

func TestWrongRepliesAreNoticed(t *testing.T) {
	c := Defaults()
	c.ValueSize = 4
	it := newItems(&c)
	one, two := string(it.value(key{index: 1})), string(it.value(key{index: 2}))
	packet := func(opaque, flags byte, value string) string {
		header := [28]byte{0: 0x81, 4: 4, 11: byte(4 + len(value)), 15: opaque, 27: flags}
		return string(header[:]) + value
	}
	for protocol, replies := range map[string][]string{ // the first of each is right
		Text: {
			"VALUE bench:4:1 1 4\r\n" + one + "\r\nEND\r\n", "VALUE bench:4:1 1 4\r\n" + two + "\r\nEND\r\n",
			"VALUE bench:4:2 1 4\r\n" + one + "\r\nEND\r\n", "VALUE bench:4:1 2 4\r\n" + one + "\r\nEND\r\n",
			"VALUE bench:4:1 1 3\r\n" + one[:3] + "\r\nEND\r\n", "VALUE bench:4:1 1 4\r\n" + one + "x\r\nEND\r\n",
			strings.Repeat("VALUE bench:4:1 1 4\r\n"+one+"\r\n", 2) + "END\r\n", "STORED\r\n", "\r\n",
		},
		Meta:   {"VA 4 f1\r\n" + one + "\r\n", "VA 4 f1\r\n" + two + "\r\n", "VA 4 f2\r\n" + one + "\r\n", "VA 4\r\n" + one + "\r\n", "HD\r\n"},
		Binary: {packet(0, 1, one), packet(0, 1, two), packet(0, 2, one), packet(1, 1, one), packet(0, 1, "")},
	} {
		for i, reply := range replies {
			hits, err := protocols[protocol](it).check(bufio.NewReader(strings.NewReader(reply)), &request{keys: []key{{index: 1}}})
			if i == 0 && (hits != 1 || err != nil) || i > 0 && !errors.Is(err, errWrong) {
				t.Errorf("%s reply %q gave %d hits, %v", protocol, reply, hits, err)
			}
		}
	}
}

// script returns a load of gets on one connection, to a server that answers
// its n-th request with answer(n), or hangs up if that is empty.
func script(t *testing.T, answer func(n int64) string) Config {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		var n int64
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			for lines := bufio.NewScanner(conn); lines.Scan(); n++ {
				reply := answer(n)
				if _, err := io.WriteString(conn, reply); err != nil || reply == "" {
					n++
					break
				}
			}
			_ = conn.Close()
		}
	}()
	c := small(memcache.Endpoint{Addr: listener.Addr().String()}, Text)
	c.Connections, c.Mix = 1, Mix{Get: 1}
	return c
}

func TestErrorsAreCountedAndAWrongReplyEndsTheRun(t *testing.T) {
	replies := []string{"END\r\n", "SERVER_ERROR busy\r\n", "", "END\r\n", "DELETED\r\n"}
	r, err := connect(t, script(t, func(n int64) string { return replies[n] })).Run(time.Hour)
	if !errors.Is(err, errWrong) || r.Requests != 2 || r.Errors != 3 || !strings.Contains(fmt.Sprint(r.FirstError), "busy") {
		t.Errorf("got %+v, %v", r, err)
	}
}

// A gateway that drains closes only its own side, right behind a reply, and
// reads on. So nothing announces the close a second time.
func TestAHalfCloseBehindAReplyIsNoticed(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	defer listener.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() {
		defer cancel()
		for range 5 {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = bufio.NewReader(conn).ReadString('\n')
			_, _ = io.WriteString(conn, "END\r\n")
			_ = conn.(*net.TCPConn).CloseWrite()
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	c := small(memcache.Endpoint{Addr: listener.Addr().String()}, Text)
	// At this rate the close has arrived before the next request leaves.
	c.Connections, c.Mix, c.Rate, c.Timeout = 1, Mix{Get: 1}, 50, time.Hour
	g, err := Connect(ctx, c)
	must.Succeed(t, err)
	defer g.Close()
	if r, err := g.Run(time.Hour); err != nil || !errors.Is(r.FirstError, memcache.ErrHungUp) {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestFixedRateChargesAStallToTheRequestsBehindIt(t *testing.T) {
	const stall, requests = 300 * time.Millisecond, 100
	ctx, cancel := context.WithCancel(t.Context())
	c := script(t, func(n int64) string {
		switch n {
		case 0:
			time.Sleep(stall)
		case requests:
			cancel()
		}
		return "END\r\n"
	})
	c.Rate = 1000
	g, err := Connect(ctx, c)
	must.Succeed(t, err)
	defer g.Close()
	// All were due in the first third of the stall. Timed from their sending,
	// only one would be slow.
	if r, err := g.Run(time.Hour); err != nil || r.Requests < requests || r.Errors > 0 || r.P50 < stall/2 {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestFixedRateIsNotExceeded(t *testing.T) {
	var seen atomic.Int64
	c := script(t, func(int64) string {
		seen.Add(1)
		return "END\r\n"
	})
	c.Rate = 100
	if r, err := connect(t, c).Run(200 * time.Millisecond); err != nil || seen.Load() > 20 || int64(r.Requests) != seen.Load() {
		t.Errorf("the server saw %d requests; got %+v, %v", seen.Load(), r, err)
	}
}

func TestPercentiles(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	halves := [2]tally{newTally(), newTally()}
	latencies := make([]time.Duration, 10_000)
	for i := range latencies {
		latencies[i] = time.Duration(random.Int64N(1 << random.IntN(40)))
		halves[i%2].record(1, 1, latencies[i])
	}
	halves[0].add(&halves[1])
	slices.Sort(latencies)
	r := halves[0].result(time.Second)
	for rank, got := range map[int]time.Duration{5000: r.P50, 9900: r.P99, 9990: r.P999, 10_000: r.Max} {
		if want := latencies[rank-1]; (got - want).Abs() > want/100 {
			t.Errorf("the latency of rank %d is %v, want %v", rank, got, want)
		}
	}
}

func TestBadConfig(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"connections is 0": func(c *Config) { c.Connections = 0 },
		"protocol":         func(c *Config) { c.Protocol = "http" },
		"distribution":     func(c *Config) { c.Distribution = "normal" },
		"mix":              func(c *Config) { c.Mix = Mix{} },
		"misses":           func(c *Config) { c.Misses = 1.5 },
		"rate":             func(c *Config) { c.Rate = -1 },
		"prefix":           func(c *Config) { c.Prefix = "a\r\nflush_all" },
		"in flight":        func(c *Config) { c.ValueSize, c.Pipeline = 1<<30, 16 },
	} {
		c := small(memcache.Endpoint{Addr: "127.0.0.1:1"}, Text)
		spoil(&c)
		if err := c.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
	var m Mix
	if err := m.Set("get=8, touch,set=2"); err != nil || m.String() != "get=8,set=2,touch=1" {
		t.Errorf("got %v, %v", &m, err)
	}
	for _, bad := range []string{"", "flush=1", "get=-1", "get=1.5"} {
		if m.Set(bad) == nil {
			t.Errorf("the mix %q was accepted", bad)
		}
	}
}
