package overload_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

// The budget has no room for a window of 100 keys, so a get that began would run in parts.
func TestAGetInACrowdIsServedWholeOrRefusedAtOnce(t *testing.T) {
	t.Parallel()
	const crowding, latecomers = 129, 10
	var held, read atomic.Int64
	gate := make(chan struct{})
	open := sync.OnceFunc(func() { close(gate) })
	defer open()
	items, _ := gatewaytest.Redis(t)
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.Intercept{Store: items, Before: func(b *store.Batch) bool {
		if string(b.Ops[0].Key) == "slow" {
			held.Add(1)
			<-gate
		} else if b.Ops[0].Verb == store.Get {
			read.Add(int64(len(b.Ops)))
		}
		return true
	}}})
	it := newItems("key:", 100, 5)
	it.store(s.Dial())
	limit(s, 64<<10)
	for range crowding {
		s.Dial().Send("get slow\r\n")
	}
	harness.Eventually(t, "the store to be crowded", func() error {
		if n := held.Load(); n < crowding {
			return fmt.Errorf("it runs %d batches", n)
		}
		return nil
	})
	ask := func(timeout time.Duration) (conns []*gatewaytest.Conn) {
		s.Set(func(s *gateway.Settings) { s.BackendTimeout = timeout })
		for i := range latecomers {
			conns = append(conns, s.Dial())
			conns[i].Send(it.request())
		}
		return conns
	}

	for _, c := range ask(200 * time.Millisecond) {
		c.Receive(unavailable + "\r\n")
	}
	waiting := ask(harness.Patience)
	open()
	for _, c := range waiting {
		for _, key := range it.keys {
			c.Receive(gatewaytest.Hit(key, it.value))
		}
		c.Receive("END\r\n")
	}
	must.Be(t, "the keys that reached the store", read.Load(), latecomers*int64(len(it.keys)))
}
