package gateway_test

import (
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

func wantState(t *testing.T, s *gatewaytest.Server, want gateway.State) {
	t.Helper()
	if got := s.State(); got != want {
		t.Fatalf("the gateway is %s, want %s", got, want)
	}
}

func undrain(t *testing.T, s *gatewaytest.Server) {
	t.Helper()
	if err := s.Undrain(); err != nil {
		t.Fatal(err)
	}
	wantState(t, s, gateway.Serving)
}

func TestDrainAnswersEveryRequestThatRan(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
		dial().Set("n", "0")
		var replies atomic.Int64
		var clients sync.WaitGroup
		for range 4 {
			c := dial()
			c.Lacks("k")
			// The writer never waits for replies, so input is unread at the close.
			clients.Go(func() {
				for err := error(nil); err == nil; {
					_, err = io.WriteString(c.Conn, strings.Repeat("incr n 1\r\n", 333))
				}
			})
			clients.Go(func() {
				defer c.Close()
				for {
					if _, err := c.In.ReadString('\n'); err != nil {
						return
					}
					replies.Add(1)
				}
			})
		}
		s.AwaitRange("incr_hits", 5000, 1<<62)
		<-s.Drain(200 * time.Millisecond)
		clients.Wait()
		wantState(t, s, gateway.Drained)
		undrain(t, s)
		s.Dial().Has("n", strconv.FormatInt(replies.Load(), 10))
	})
}

func TestDrainSpreadsItsClosesAndCanBeUndone(t *testing.T) {
	s := start(t)
	first, second := s.Dial(), s.Dial()
	first.Lacks("k")
	second.Lacks("k")
	done := s.Drain(time.Hour)
	first.AwaitClose()
	second.Lacks("k")
	wantState(t, s, gateway.Draining)
	if c, err := net.Dial("tcp", s.Addr); err == nil {
		c.Close()
		t.Error("a draining gateway took a connection")
	}
	undrain(t, s)
	<-done
	second.Lacks("k")
	s.Dial().Lacks("k")
}

func TestDrainWaitsForARequestThatHasBegun(t *testing.T) {
	s := start(t)
	c := s.Dial()
	c.Expect("mn\r\nset k 0 0 5\r\nhe", "MN\r\n")
	done := s.Drain(time.Hour)
	c.Expect("llo\r\n", "STORED\r\n")
	c.AwaitClose()
	<-done
}

func TestDrainTimeoutDropsOnlyWhatHasNotRun(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	s := intercepted(t, func(*store.Batch) bool {
		close(entered)
		<-release
		return true
	})
	running, stalled := s.Dial(), s.Dial()
	stalled.Expect("mn\r\nset k 0 0 5\r\nhe", "MN\r\n")
	running.Send(gatewaytest.SetCommand("k", "v"))
	<-entered
	s.Drain(time.Hour)
	done := s.Drain(0)
	stalled.AwaitClose()
	wantState(t, s, gateway.Draining)
	close(release)
	running.Receive("STORED\r\n")
	running.AwaitClose()
	<-done
}

func TestDrainServesAnSDKUntilItLeaves(t *testing.T) {
	s := start(t)
	sdk, other := packet.Dial(t, s.Addr), packet.Dial(t, s.Addr)
	sdk.Expect(0, packet.Packet{Opcode: packet.SelectBucket, Key: "default"})
	other.Expect(0, packet.Packet{Opcode: packet.Noop})
	s.Change(func(s *gateway.Snapshot) {
		s.Cluster = gateway.Cluster{Version: 2, Self: "a", Members: []gateway.Member{{Name: "b", Host: "127.0.0.1", Port: 1}}}
	})
	done := s.Drain(0)
	if reply, open := other.Next(); open {
		t.Fatalf("the other client got %v, want a close", reply)
	}
	sdk.Expect(0, packet.Packet{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0)})
	sdk.Expect(0, packet.Packet{Opcode: packet.ClusterMap})
	sdk.Expect(0, packet.Packet{Opcode: packet.Quit})
	<-done
}

func TestUndrainOnATakenPortStaysDrained(t *testing.T) {
	s := start(t)
	<-s.Drain(0)
	squatter, err := net.Listen("tcp", s.Addr)
	if err != nil {
		t.Fatal(err)
	}
	if err := s.Undrain(); err == nil || !strings.Contains(err.Error(), s.Addr) {
		t.Errorf("Undrain = %v, want an error that names the address", err)
	}
	wantState(t, s, gateway.Drained)
	squatter.Close()
	undrain(t, s)
}
