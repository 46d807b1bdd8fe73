// Package overload_test checks that clients who take more than their share
// neither exhaust a gateway nor keep others from it.
package overload_test

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const mib = 1 << 20

func limit(s *gatewaytest.Server, bytes int64) {
	s.Set(func(s *gateway.Settings) { s.MaxBufferedBytes = bytes })
}

// liveHeap is what this process, gateway and clients, cannot free.
func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // pools keep their contents through one collection
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// checkHeld fails unless the gauge, and the heap's growth since before, are within most.
func checkHeld(t *testing.T, s *gatewaytest.Server, before, most int64) {
	t.Helper()
	const slack = 3 * mib // for the clients, and the store's links
	// The kernel's buffers take some replies first, and what is dropped during a collection seems live.
	var gauge, heap int64
	moved := func() uint64 {
		return s.Counter("bytes_read") + s.Counter("bytes_written") + s.Counter("backend_batches")
	}
	harness.Eventually(t, "the gateway to stand still", func() error {
		from := moved()
		if gauge, heap = int64(s.Counter("buffered_bytes")), liveHeap()-before; moved() != from {
			return errors.New("it is still working")
		}
		return nil
	})
	t.Logf("buffered_bytes is %.1f MiB, and the heap grew by %.1f MiB", float64(gauge)/mib, float64(heap)/mib)
	if gauge > most || heap > most+slack {
		t.Errorf("want at most %.1f MiB", float64(most)/mib)
	}
}

// checkServed fails unless a new client's small requests are served.
func checkServed(s *gatewaytest.Server) {
	c, value := s.Dial(), strings.Repeat("v", 8<<10)
	defer c.Close()
	c.Set("small", value)
	c.Expect("get"+strings.Repeat(" small", 20)+"\r\n", strings.Repeat(gatewaytest.Hit("small", value), 20)+"END\r\n")
}

// crowd is clients whose writes may block.
type crowd struct {
	conns   []*gatewaytest.Conn
	writers sync.WaitGroup
}

func gather(t *testing.T, s *gatewaytest.Server, n int, request func(i int) []byte) *crowd {
	c := new(crowd)
	t.Cleanup(c.leave)
	for i := range n {
		conn, bytes := s.Dial(), request(i)
		c.conns = append(c.conns, conn)
		c.writers.Go(func() { _, _ = conn.Write(bytes) }) // either side may hang up
	}
	return c
}

func (c *crowd) leave() {
	for _, conn := range c.conns {
		conn.Close()
	}
	c.writers.Wait()
}

func always(request string) func(int) []byte {
	bytes := []byte(request)
	return func(int) []byte { return bytes }
}

func TestClientsThatNeverRead(t *testing.T) {
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		const hogs = 12
		limit(s, 4*mib)
		for i := range 2 {
			s.Dial().Set(fmt.Sprint("big", i), strings.Repeat("v", 2*mib))
		}
		before := liveHeap()
		crowd := gather(t, s, hogs, always(strings.Repeat("get big0 big1\r\n", 200)))
		s.AwaitRange("buffer_waiters", hogs-3, hogs)
		checkServed(s)
		checkHeld(t, s, before, 4*mib+4*mib+mib)
		crowd.leave()
		s.Await("buffered_bytes", 0)
	})
}

func TestOneGetOfAHugeValueThousandsOfTimes(t *testing.T) {
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		limit(s, 32*mib)
		c := s.Dial()
		c.Set("big", strings.Repeat("v", 20*mib))
		before := liveHeap()
		c.Send("get" + strings.Repeat(" big", 5000) + "\r\n")
		for range 3 {
			c.Receive("VALUE big 0 20971520\r\n")
			if _, err := c.In.Discard(20*mib + 2); err != nil {
				t.Fatal(err)
			}
		}
		checkServed(s)
		checkHeld(t, s, before, 32*mib)
		c.Close()
		s.Await("buffered_bytes", 0)
	})
}

func TestDeclaredSizesTakeNoMemory(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	limit(s, 4*mib)
	binary := packet.Bytes(packet.Packet{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0), Value: strings.Repeat("v", 20*mib)})
	heads := []string{"set k 0 0 20971520\r\n", "ms k 20971520\r\n", string(binary[:40])}
	before := liveHeap()
	gather(t, s, 90, func(i int) []byte { return []byte(heads[i%3]) })
	s.Await("buffered_bytes", 90*16<<10)
	checkHeld(t, s, before, 2*mib)
	s.Dial().Set("k", strings.Repeat("v", mib))
}

func TestOversizedValueIsNotBuffered(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	limit(s, 1)
	c, piece := s.Dial(), strings.Repeat("v", mib)
	c.Send(fmt.Sprintf("set k 0 0 %d\r\n", 24*mib))
	for range 24 {
		c.Send(piece)
		if held := s.Counter("buffered_bytes"); held != 0 {
			t.Fatalf("%d bytes are held", held)
		}
	}
	c.Expect("\r\nget k\r\n", "SERVER_ERROR object too large for cache\r\nEND\r\n")
}

func TestDrippingClientIsCutOff(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	c, other := s.Dial(), s.Dial()
	c.Expect("mn\r\nset k 0 0 1000000\r\n", "MN\r\n")
	s.Set(func(s *gateway.Settings) { s.ReadTimeout = 300 * time.Millisecond })
	// Each byte is progress, and none of it extends the timeout.
	for drip := time.Tick(10 * time.Millisecond); s.Counter("read_timeouts") == 0; <-drip {
		_, _ = io.WriteString(c.Conn, "v") // the close may come first
		other.Lacks("k")
	}
	c.AwaitClose()
	s.Await("buffered_bytes", 0)
}

func TestLinesWithoutEnd(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	limit(s, 4*mib)
	s.Dial().Expect(strings.Repeat("x", 9000), "CLIENT_ERROR line too long\r\n")

	endless := always("get " + strings.Repeat("k ", 6*mib))
	before := liveHeap()
	crowd := gather(t, s, 4, endless)
	s.AwaitRange("bytes_read", 12*mib, 20*mib)
	s.Await("buffer_waiters", 3)
	checkServed(s)
	checkHeld(t, s, before, 4*mib+16*mib)

	// Each that reaches the limit of a line is refused, and makes way for the next.
	more := strings.Repeat("k ", 3*mib)
	var clients sync.WaitGroup
	for _, c := range crowd.conns {
		clients.Go(func() {
			_, _ = io.WriteString(c.Conn, more) // the reply tells
			if line, err := c.In.ReadString('\n'); line != "CLIENT_ERROR line too long\r\n" {
				t.Errorf("got %q, %v", line, err)
			}
		})
	}
	clients.Wait()
	s.Await("buffered_bytes", 0)
	runtime.KeepAlive(endless)
}

func TestHalfReadValuesDoNotDeadlock(t *testing.T) {
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		const clients = 10
		limit(s, 2*mib)
		value := strings.Repeat("v", 3*mib)
		request := gatewaytest.SetCommand("k", value) + "get k\r\n"
		half := always(request[:2*mib])
		before := liveHeap()
		crowd := gather(t, s, clients, half)
		s.AwaitRange("buffer_waiters", clients-1, clients)
		checkServed(s)
		checkHeld(t, s, before, 2*mib+3*mib+mib/2)

		want := "STORED\r\n" + gatewaytest.Hit("k", value) + "END\r\n"
		var finishers sync.WaitGroup
		for _, c := range crowd.conns {
			finishers.Go(func() {
				_, _ = io.WriteString(c.Conn, request[2*mib:]) // the reply tells
				got := make([]byte, len(want))
				if _, err := io.ReadFull(c.In, got); string(got) != want {
					t.Errorf("got %.40q, %v", got, err)
				}
			})
		}
		finishers.Wait()
		s.Await("buffered_bytes", 0)
		runtime.KeepAlive(half)
	})
}

func TestWaitForMemoryEnds(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	limit(s, mib)
	c := s.Dial()
	c.Set("big", strings.Repeat("v", 8*mib))
	hog := s.Dial()
	hog.Expect("get"+strings.Repeat(" big", 10)+"\r\n", "VALUE big 0 8388608\r\n")
	s.Set(func(s *gateway.Settings) { s.ReadTimeout = time.Millisecond })
	// The write that ran is answered, and the one behind the deferred get did not run.
	c.Expect("ms k 1\r\nv\r\nmg big v\r\nmd big\r\n", "HD\r\n"+strings.Repeat("SERVER_ERROR out of memory writing get response\r\n", 2))
	c.AwaitClose()
	s.Await("buffer_timeouts", 1)
	s.Dial().Expect("mg big s\r\n", "HD s8388608\r\n")
}

func TestDeferredRepliesKeepTheirOrder(t *testing.T) {
	gatewaytest.EachStore(t, func(_ *testing.T, s *gatewaytest.Server) {
		limit(s, 1)
		c, values := s.Dial(), make([]string, 7)
		for k := range values {
			values[k] = strings.Repeat("v", 10<<(2*k))
			c.Set(fmt.Sprint(k), values[k])
		}
		var requests, replies strings.Builder
		for i := range 200 {
			k, other := i*i%7, i%7
			values[other] += "+"
			fmt.Fprintf(&requests, "append %d 0 0 1\r\n+\r\nget %d %d\r\nmn\r\n", other, k, other)
			fmt.Fprintf(&replies, "STORED\r\n%s%sEND\r\nMN\r\n", gatewaytest.Hit(fmt.Sprint(k), values[k]), gatewaytest.Hit(fmt.Sprint(other), values[other]))
		}
		c.Expect(requests.String(), replies.String())
		s.Await("buffered_bytes", 0)
	})
}

func TestRedisDoesNotSendWhatHasNoRoom(t *testing.T) {
	const keys = 48
	store, server := gatewaytest.Redis(t)
	s := gatewaytest.Start(t, gateway.Config{Store: store})
	limit(s, 2*mib)
	value, line := strings.Repeat("v", mib), "get"
	for i := range keys {
		s.Dial().Set(fmt.Sprint(i), value)
		line += fmt.Sprint(" ", i)
	}
	c := s.Dial()
	c.Send(line + "\r\n")
	for i := range keys {
		c.Receive(gatewaytest.Hit(fmt.Sprint(i), value))
	}
	var sent int
	if _, err := fmt.Sscan(server.Client.InfoMap(t.Context(), "stats").Item("Stats", "total_net_output_bytes"), &sent); err != nil {
		t.Fatal(err)
	}
	t.Logf("Redis sent %d MiB for %d values of 1 MiB", sent/mib, keys)
	if sent > keys*mib+mib/2 {
		t.Error("want each fetched once")
	}
}
