package protocol

import (
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

var (
	scope harness.Scope
	// Each encoding has a cluster, so that they can run side by side.
	rawCluster, compactCluster, flippingCluster = lazyCluster(), lazyCluster(), lazyCluster()
)

func lazyCluster() func() *harness.Cluster {
	return sync.OnceValue(func() *harness.Cluster { return harness.StartCluster(&scope, 3) })
}

func TestMain(m *testing.M) {
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

// onBothStores runs test once for each store, and on Redis for each encoding.
// All that open returns within one run share their items.
func onBothStores(t *testing.T, test func(t *testing.T, open func() store.Store)) {
	t.Run("memory", func(t *testing.T) {
		t.Parallel()
		s := memory.New(0)
		t.Cleanup(func() { _ = s.Close() })
		test(t, func() store.Store { return s })
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		test(t, func() store.Store { return openRedis(t, rawCluster()) })
	})
	t.Run("compact", func(t *testing.T) {
		t.Parallel()
		test(t, func() store.Store { return encoded{openRedis(t, compactCluster()), func() bool { return true }} })
	})
	t.Run("flipping", func(t *testing.T) {
		t.Parallel()
		var batches atomic.Int64
		flip := func() bool { return batches.Add(1)/7%2 == 0 }
		test(t, func() store.Store { return encoded{openRedis(t, flippingCluster()), flip} })
	})
}

// encoded is a store that chooses the encoding of each batch itself.
type encoded struct {
	*redis.Store
	compact func() bool
}

func (e encoded) Do(b *store.Batch) {
	if b.Encoding = store.Raw; e.compact() {
		b.Encoding = store.Compact
	}
	e.Store.Do(b)
}

func openRedis(t *testing.T, cluster *harness.Cluster) *redis.Store {
	s, err := redis.Open(redis.Config{URLs: strings.Split(cluster.URL(), ",")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// startGateway returns the address of a new gateway with the default settings,
// apart from timeouts that a busy machine could trip and what adjust changes.
func startGateway(t *testing.T, s store.Store, adjust ...func(*gateway.Snapshot)) string {
	snapshot := gateway.Snapshot{Settings: gateway.DefaultSettings()}
	snapshot.Settings.BackendTimeout = harness.Patience
	snapshot.Settings.WriteTimeout = harness.Patience
	for _, f := range adjust {
		f(&snapshot)
	}
	g, err := gateway.New(gateway.Config{Store: s, Snapshot: &snapshot})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	addr, err := g.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return addr.String()
}

// flush empties the cache at addr.
func flush(t *testing.T, addr string) {
	t.Helper()
	c := gatewaytest.Dial(t, addr)
	defer c.Close()
	c.Expect("flush_all\r\n", "OK\r\n")
}
