package gateway_test

import (
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

func TestMaxTTLCapsEachWayToALifetime(t *testing.T) {
	const day = 24 * 60 * 60
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		c, binary := s.Dial(), packet.Dial(t, s.Addr)
		for _, most := range []int{1000, 40 * day} {
			lives := func(after string, want int) {
				t.Helper()
				c.Send("mg k t\r\n")
				line := c.Line()
				if got, _ := strconv.Atoi(strings.Trim(line, "HDtXWZ ")); got > want+1 || got < want-60 {
					t.Errorf("after %q: %s, want %d", after, line, want)
				}
				c.Expect("delete k\r\n", "DELETED\r\n")
			}
			s.Set(func(s *gateway.Settings) { s.MaxTTL = time.Duration(most) * time.Second })
			const short = "ms k 1 T500\r\n1\r\n"
			far, near := fmt.Sprint(time.Now().Unix()+50*day), fmt.Sprint(time.Now().Unix()+500)
			for requests, want := range map[string]int{
				"set k 0 0 1\r\n1\r\n": most, "add k 0 " + far + " 1\r\n1\r\n": most, "set k 0 2000 1\r\n1\r\n": min(most, 2000),
				"set k 0 " + near + " 1\r\n1\r\n": 500, short + "append k 0 0 1\r\n1\r\n": 500, short + "incr k 1\r\n": 500,
				short + "replace k 0 0 1\r\n1\r\n": most, short + "touch k 0\r\n": most, short + "gat " + far + " k\r\n": most,
				short + "mg k T0\r\n": most, short + "ma k T0\r\n": most, short + "md k x\r\n": most, short + "md k I T0\r\n": most,
				"mg k N0\r\n": most, "ma k N0\r\n": most, "ms k 1 MA N0\r\n1\r\n": most,
			} {
				s.Dial().Exchange(requests)
				lives(requests, want)
			}
			binary.Expect(0, packet.Packet{Opcode: packet.Incr, Key: "k", Extras: packet.Count(1, 1, 0)})
			lives("a binary increment", most)
		}
	})
}

func TestTooLargeAValueIsRefusedOnceItHasArrived(t *testing.T) {
	s := start(t)
	s.Set(func(s *gateway.Settings) { s.MaxValueSize = 1 << 20 })
	c := gatewaytest.Dial(t, harness.StartTwemproxy(t, "modula", s.Addr+":1").Addr)
	c.Set("k", "old")
	c.Expect(gatewaytest.SetCommand("k", strings.Repeat("v", 6<<20)), "SERVER_ERROR object too large for cache\r\n")
	c.Lacks("k")
	s.Await("total_connections", 1) // twemproxy's, which an early reply would have broken
}

func TestTheRestOfARefusedGetIsNotFetched(t *testing.T) {
	var batches, begun atomic.Int32
	var busy atomic.Bool
	s := intercepted(t, func(b *store.Batch) bool {
		if batches.Add(1); b.Begun {
			begun.Add(1)
		}
		for i := range b.Ops {
			b.Ops[i].Result = store.Result{Status: store.Failed, Err: store.ErrBusy}
		}
		return !busy.Load()
	})
	s.Set(func(s *gateway.Settings) { s.MaxBufferedBytes = 1 }) // Windows stay narrow.
	c, get := s.Dial(), "get"+strings.Repeat(" k", 100)+"\r\n"
	c.Expect(get, "END\r\n")
	if n := batches.Swap(0); n < 2 || begun.Load() != n-1 {
		t.Errorf("%d of %d batches went on with a get", begun.Load(), n)
	}
	busy.Store(true)
	c.Expect(get, unavailable)
	busy.Store(false)
	c.Lacks("k")
	if n := batches.Load(); n != 2 {
		t.Errorf("a refused get and the next one took %d batches", n)
	}
}

func TestADeletedUsersTextLoginIsRefused(t *testing.T) {
	s := start(t)
	ann := gatewaytest.WithPassword(t, gateway.User{Name: "ann"}, "pw")
	for _, left := range [][]gateway.User{{ann}, nil} {
		s.SetUsers(left...)
		for _, key := range []string{"auth", "login", "redcouch:login"} {
			s.Dial().Expect(gatewaytest.SetCommand(key, "bob secret"), "CLIENT_ERROR authentication failure\r\n")
			s.Dial().Lacks(key)
		}
	}
	c := s.Dial()
	c.Lacks("auth")
	c.Set("auth", "Bearer token")
	c.Has("auth", "Bearer token")
}

func TestAWrongPasswordUnderTheUsersNameIsNotStored(t *testing.T) {
	s := start(t)
	s.SetUsers(gatewaytest.WithPassword(t, gateway.User{Name: "ann"}, "pw"))
	s.Dial().Expect(gatewaytest.SetCommand("ann", "ann older-pw"), "CLIENT_ERROR authentication failure\r\n")
	s.Dial().Lacks("ann")
	s.Dial().Set("hello", "hello world")
}

func TestASlowReaderHoldsLittleOfAnyReply(t *testing.T) {
	const idle = 1000
	s := start(t)
	watcher := s.Dial()
	watcher.Set("k", strings.Repeat("v", 15<<10))
	for range idle {
		s.Dial()
	}
	s.Await("curr_connections", idle+1)
	if lines := len(watcher.Stats("conns")); lines != 4*(idle+1) {
		t.Errorf("stats conns has %d lines", lines)
	}
	s.Set(func(s *gateway.Settings) { s.MaxBufferedBytes = 1 })
	path := listen(t, s, "unix:"+filepath.Join(harness.Dir(t), "socket")) // Its buffers are small.
	for _, request := range []string{"stats conns\r\n", "stats\r\n", "config get cluster\r\nstats settings\r\n", "get k k\r\nversion\r\n"} {
		socket, err := net.Dial("unix", path)
		slow := gatewaytest.Wrap(t, socket, err)
		slow.Send(strings.Repeat(request, 16<<10/len(request)))
		s.AwaitRange("buffered_bytes", 1, 1<<62)
		if held := s.Counter("buffered_bytes"); held > 64<<10 {
			t.Errorf("a slow reader of %q holds %d bytes", request, held)
		}
		slow.Close()
		s.Await("buffered_bytes", 0)
	}
}

func TestAGetDoesNotBeginInACrowdedStore(t *testing.T) {
	const crowd = 129
	var waiting, parts atomic.Int32
	release := make(chan struct{})
	s := intercepted(t, func(b *store.Batch) bool {
		if string(b.Ops[0].Key) == "slow" {
			waiting.Add(1)
			<-release
		} else {
			parts.Add(1)
		}
		return true
	})
	disperse := sync.OnceFunc(func() { close(release) })
	defer disperse()
	s.Set(func(s *gateway.Settings) { s.MaxBufferedBytes, s.BackendTimeout = 1, 50*time.Millisecond })
	for range crowd {
		s.Dial().Send("get slow\r\n")
	}
	harness.Eventually(t, "the crowd", func() error {
		if n := waiting.Load(); n < crowd {
			return fmt.Errorf("%d are in the store", n)
		}
		return nil
	})
	c, get := s.Dial(), "get"+strings.Repeat(" k", 100)+"\r\n"
	if c.Expect(get, unavailable); parts.Load() != 0 {
		t.Errorf("%d parts of a refused get ran", parts.Load())
	}
	c.Lacks("k")

	s.Set(func(s *gateway.Settings) { s.BackendTimeout = harness.Patience })
	c.Send(get)
	disperse()
	c.Receive("END\r\n")
}
