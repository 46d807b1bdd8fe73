package overload_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store/redis"
)

func TestValuesThatFollowMissesEvictNothing(t *testing.T) {
	t.Parallel()
	d := startDistant(t, gateway.Config{}, "--maxmemory", "60mb", "--maxmemory-policy", "allkeys-lru")
	it, c := newItems("page:", 40, 1_000_000), d.Dial()
	c.Expect(it.request(), "END\r\n")
	writer := gatewayOn(t, d.redis.URL(), gateway.Config{}).Dial()
	for i := range it.keys {
		it.part(i, 1).store(writer)
	}
	d.relay.Shape(0, 40_000_000)
	it.fetch(c)
	checkNothingEvicted(t, d)
}

func TestSmallValuesThatTurnLargeEvictNothing(t *testing.T) {
	t.Parallel()
	d := distant{relay: harness.NewRelay(t), redis: harness.StartRedis(t, "--maxmemory", "60mb", "--maxmemory-policy", "allkeys-lru")}
	reader := gatewaytest.RedisAt(t, "redis://"+d.relay.Forward(d.redis.Addr)).(*redis.Store)
	d.Server = gatewaytest.Start(t, gateway.Config{Store: reader})
	small, it, c := newItems("page:", 40, 10), newItems("page:", 40, 1_000_000), d.Dial()
	small.store(c)
	small.fetch(c)
	writer := gatewayOn(t, d.redis.URL(), gateway.Config{}).Dial()
	for i := range it.keys {
		it.part(i, 1).store(writer)
	}
	harness.Eventually(t, "the reader to hear of them", func() error {
		if _, small := reader.Router().Sizes().Typical(flow.FamilyOf("rc:", []byte(it.keys[0]))); small {
			return errors.New("it takes them for small")
		}
		return nil
	})
	d.relay.Shape(0, 40_000_000)
	it.fetch(c)
	checkNothingEvicted(t, d)
}

// The link's speed is the relay's, so the time that the writes need does not depend
// on the machine: 8 seconds of the 10 that they have.
func TestWritesThatFitTheTimeoutAreNotRefused(t *testing.T) {
	const clients, size, bandwidth = 80, 250_000, 2_500_000
	d, value := startDistant(t, gateway.Config{}), strings.Repeat("v", size)
	conns := make([]*gatewaytest.Conn, clients)
	for i := range conns {
		conns[i] = d.Dial()
	}
	conns[0].Set("large", value) // which opens the link for large values
	d.relay.Shape(0, bandwidth)
	d.Set(func(s *gateway.Settings) { s.BackendTimeout = 10 * time.Second })
	var writers sync.WaitGroup
	for i, c := range conns {
		writers.Go(func() {
			err := c.TrySend(gatewaytest.SetCommand(fmt.Sprint("large", i), value))
			if reply, _ := c.TryLine(); err != nil || reply != "STORED" {
				t.Errorf("client %d got %q, %v", i, reply, err)
			}
		})
	}
	writers.Wait()
}
