package gateway_test

import (
	"context"
	"fmt"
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

const unavailable = "SERVER_ERROR backend unavailable\r\n"

func quietSet(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d noreply\r\n%s\r\n", key, len(value), value)
}

func TestQuietWritesRunWhileAConnectionEnds(t *testing.T) {
	for name, end := range map[string]func(*gatewaytest.Server){
		"drain":        func(s *gatewaytest.Server) { s.Drain(0) },
		"idle_timeout": func(s *gatewaytest.Server) { s.Set(func(s *gateway.Settings) { s.IdleTimeout = time.Millisecond }) },
	} {
		t.Run(name, func(t *testing.T) {
			eachTransport(t, func(t *testing.T, s *gatewaytest.Server, dial func() *gatewaytest.Conn) {
				c, sent := dial(), uint64(1)
				c.Send(quietSet("k", "v"))
				s.Await("total_items", sent)
				end(s)
				if _, err := c.TryLine(); err == nil {
					t.Fatal("a quiet write got a reply")
				}
				if c.TrySend(strings.Repeat(quietSet("k", "v"), 500)) == nil {
					sent += 500
				}
				s.Await("connection_structures", 0)
				if stored := s.Counter("total_items"); stored != sent {
					t.Errorf("%d of %d writes ran", stored, sent)
				}
			})
		})
	}
}

func TestASendAfterADrainFails(t *testing.T) {
	s := start(t)
	c := s.Dial()
	c.Send(quietSet("k", "v"))
	s.Await("total_items", 1)
	<-s.Drain(0)
	if c.TrySend(quietSet("k", "lost")) == nil {
		t.Error("the write seems sent")
	}
}

func TestQuietWritesInAnOutageLeaveNoOlderItem(t *testing.T) {
	relay, server := harness.NewRelay(t), harness.StartRedis(t)
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, "redis://"+relay.Forward(server.Addr))})
	other := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, server.URL())}).Dial()
	c, binary := s.Dial(), packet.Dial(t, s.Addr)
	gone, kept := strings.Fields("delete set incr expire md binary"), strings.Fields("add touch")
	for _, key := range append(gone, kept...) {
		c.Set(key, "1")
	}

	s.Set(func(s *gateway.Settings) { s.BackendTimeout = 200 * time.Millisecond })
	relay.Cut()
	c.Expect("delete delete noreply\r\n"+quietSet("set", "2")+"incr incr 1 noreply\r\ntouch expire -1 noreply\r\n"+
		"add add 0 0 1 noreply\r\n2\r\ntouch touch 1000 noreply\r\nmn\r\n", "MN\r\n")
	c.Send("md md q\r\n")
	c.Line()
	binary.Call(packet.Packet{Opcode: packet.DeleteQ, Key: "binary"})
	s.Await("removals_pending", uint64(len(gone)))
	c.Expect("get set\r\n", unavailable)

	s.Set(func(s *gateway.Settings) { s.BackendTimeout = harness.Patience })
	relay.Mend()
	s.Await("removals_pending", 0)
	for _, key := range gone {
		other.Lacks(key)
	}
	for _, key := range kept {
		other.Has(key, "1")
	}
}

// faltering starts a gateway whose store fails each write while down is set.
func faltering(t *testing.T, down *atomic.Bool) *gatewaytest.Server {
	return intercepted(t, func(b *store.Batch) bool {
		if !down.Load() || !b.Ops[0].Writes() {
			return true
		}
		for i := range b.Ops {
			b.Ops[i].Result = store.Result{Status: store.Failed, Err: store.ErrUnavailable}
		}
		return false
	})
}

func TestNothingOvertakesARemoval(t *testing.T) {
	var down atomic.Bool
	s := faltering(t, &down)
	c := s.Dial()
	c.Set("k", "old")
	c.Set("other", "v")
	down.Store(true)
	c.Expect("delete k noreply\r\nmn\r\n", "MN\r\n")
	c.Expect("get k other\r\n", gatewaytest.Hit("other", "v")+unavailable)

	drained := s.Drain(time.Hour)
	c.AwaitClose()
	s.Await("connection_structures", 0)
	select {
	case <-drained:
		t.Error("the drain ended with a removal pending")
	default:
	}
	undrain(t, s)
	down.Store(false)
	s.Await("removals_pending", 0)
	s.Dial().Lacks("k")
}

func TestTooManyRemovalsCloseTheConnection(t *testing.T) {
	var down atomic.Bool
	down.Store(true)
	s := faltering(t, &down)
	c := s.Dial()
	for i := 0; c.TrySend(fmt.Sprintf("delete %0250d noreply\r\n", i)) == nil; i++ {
		if i > 1e6 {
			t.Fatal("the connection stays open")
		}
	}
	if pending := s.Counter("removals_pending"); pending != 8<<20/(250+64) || s.Counter("removals_dropped") == 0 {
		t.Errorf("%d removals are pending, and %d dropped", pending, s.Counter("removals_dropped"))
	}
}

// unflushable is a store whose first flush fails.
type unflushable struct {
	store.Store
	tried atomic.Bool
}

func (s *unflushable) Flush(ctx context.Context, namespace string) error {
	if !s.tried.Swap(true) {
		return store.ErrUnavailable
	}
	return s.Store.Flush(ctx, namespace)
}

func TestAQuietFlushThatFailsRunsAgain(t *testing.T) {
	items := &unflushable{Store: gatewaytest.Memory(t)}
	s := gatewaytest.Start(t, gateway.Config{Store: items})
	c := s.Dial()
	c.Set("k", "old")
	c.Send("flush_all noreply\r\n")
	c.AwaitClose()
	harness.Eventually(t, "the flush", func() error {
		if stats, err := items.Stats(t.Context()); err != nil || stats.Items > 0 {
			return fmt.Errorf("got %+v, %w", stats, err)
		}
		return nil
	})
}
