package gateway_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// own gives a namespace a changed copy of the shared settings.
func own(s *gatewaytest.Server, name string, change func(*gateway.Namespace)) {
	s.Change(func(snapshot *gateway.Snapshot) {
		n := gateway.Namespace{Settings: new(snapshot.Settings)}
		change(&n)
		snapshot.Namespaces = map[string]gateway.Namespace{name: n}
	})
}

func TestANamespaceHasItsOwnStoreAndSettings(t *testing.T) {
	s, items := start(t), gatewaytest.Memory(t)
	s.SetUsers(gatewaytest.WithPassword(t, gateway.User{Name: "shop", Namespaces: []string{"shop"}, MayFlush: true}, "pw"))
	shop, other := s.Dial().Login("shop", "pw"), s.Dial()
	own(s, "shop", func(n *gateway.Namespace) { n.Store, n.Settings.MaxValueSize = items, 4 })

	shop.Set("k", "1234")
	shop.Expect("add big 0 0 5\r\n12345\r\n", "SERVER_ERROR object too large for cache\r\n")
	other.Set("a", "12345")
	other.Set("b", "12345")
	shop.Expect("lru_crawler mgdump all\r\n", "OK\r\nmg k\r\nEN\r\n")
	if got := shop.Stats("")["curr_items"] + " " + other.Stats("")["curr_items"] + " " + shop.Stats("settings")["item_size_max"]; got != "1 2 4" {
		t.Errorf("the items of both stores and shop's limit are %s", got)
	}
	shop.Expect("flush_all\r\n", "OK\r\n")
	shop.Lacks("k")

	own(s, "shop", func(n *gateway.Namespace) { n.Settings.IdleTimeout = time.Millisecond })
	shop.AwaitClose()
	other.Has("a", "12345")
}

func TestARefusedNamespaceTellsItsCause(t *testing.T) {
	s := start(t)
	c := s.Dial()
	c.Set("k", "v")
	own(s, store.DefaultNamespace, func(n *gateway.Namespace) { n.Refusal = errors.New("it is\r\nproduction's") })
	for _, request := range []string{"get k\r\n", "delete k\r\n", "mg k v\r\n", "flush_all\r\n", "flush_all 5\r\n", "lru_crawler metadump all\r\n"} {
		c.Expect(request, "SERVER_ERROR backend unavailable: it is production's\r\n")
	}
	if err := s.Flush(t.Context(), store.DefaultNamespace); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("Flush: %v", err)
	}
	own(s, store.DefaultNamespace, func(*gateway.Namespace) {})
	c.Has("k", "v")
}

func TestALockAsksForItemLocks(t *testing.T) {
	const temporaryFailure = 0x86
	lock := func(s *gatewaytest.Server) uint16 {
		s.Dial().Set("k", "v")
		return packet.Dial(t, s.Addr).Call(packet.Packet{Opcode: packet.Lock, Key: "k"}).Status
	}
	if status := lock(start(t)); status != 0 {
		t.Errorf("without NeedLocks, a lock has the status %#x", status)
	}
	asked := make(chan string, 1)
	s := gatewaytest.Start(t, gateway.Config{NeedLocks: func(namespace string) { asked <- namespace }})
	if status := lock(s); status != temporaryFailure || <-asked != store.DefaultNamespace {
		t.Errorf("with ItemLocks off, a lock has the status %#x", status)
	}
	s.Set(func(s *gateway.Settings) { s.ItemLocks = true })
	if status := lock(s); status != 0 {
		t.Errorf("with ItemLocks on, a lock has the status %#x", status)
	}
}

func TestAwaitAppliedWaitsForOlderBatches(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	s := intercepted(t, func(*store.Batch) bool {
		close(entered)
		<-release
		return true
	})
	c := s.Dial()
	c.Send("get k\r\n")
	<-entered
	s.Set(func(s *gateway.Settings) { s.ItemLocks = true })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if s.AwaitApplied(ended) == nil {
		t.Error("it did not wait for the batch")
	}
	close(release)
	if err := s.AwaitApplied(t.Context()); err != nil {
		t.Error(err)
	}
}
