package overload_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// manyKeys is a get of n keys, and its reply once the key "hit" is stored.
func manyKeys(n int) (request, reply string) {
	var line strings.Builder
	for i := range n / 2 {
		fmt.Fprintf(&line, " hit miss:%06d", i)
	}
	return "get" + line.String() + "\r\n", strings.Repeat(gatewaytest.Hit("hit", "v"), n/2) + "END\r\n"
}

func fetch(t testing.TB, c *gatewaytest.Conn, request, reply string) {
	c.Send(request)
	if _, err := c.In.Discard(len(reply) - len("END\r\n")); err != nil {
		t.Fatal(err)
	}
	c.Receive("END\r\n")
}

func TestGetOfManyKeysIsLinear(t *testing.T) {
	s := gatewaytest.Start(t, gateway.Config{})
	s.Dial().Set("hit", "v")
	cost := func(keys int) (batches, allocated uint64) {
		request, reply := manyKeys(keys)
		c := s.Dial()
		liveHeap() // empties the pools, so that both sizes start alike
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		batches, start := s.Counter("backend_batches"), time.Now()
		fetch(t, c, request, reply)
		took := time.Since(start)
		runtime.ReadMemStats(&after)
		batches, allocated = s.Counter("backend_batches")-batches, after.TotalAlloc-before.TotalAlloc
		t.Logf("%d keys: %v, %d batches, %d KiB allocated", keys, took, batches, allocated>>10)
		return batches, allocated
	}
	// The race detector drops pooled buffers at random, so one short get is no measure.
	const samples = 10
	var fewBatches, fewBytes uint64
	for range samples {
		batches, allocated := cost(10_000)
		fewBatches, fewBytes = fewBatches+batches, fewBytes+allocated
	}
	manyBatches, manyBytes := cost(100_000)
	if samples*manyBatches > 10*fewBatches || samples*manyBytes > 12*fewBytes {
		t.Error("ten times the keys cost far more than ten times as much")
	}
}

func BenchmarkGetOfManyKeys(b *testing.B) {
	store, _ := gatewaytest.Redis(b)
	for name, config := range map[string]gateway.Config{"memory": {}, "redis": {Store: store}} {
		c := gatewaytest.Start(b, config).Dial()
		c.Set("hit", "v")
		for _, keys := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(name, "/", keys), func(b *testing.B) {
				request, reply := manyKeys(keys)
				b.ReportAllocs()
				for b.Loop() {
					fetch(b, c, request, reply)
				}
			})
		}
	}
}

// idleConns opens n connections that each make requests and fall silent.
func idleConns(t testing.TB, addr string, n int) {
	for range n {
		c := gatewaytest.Dial(t, addr)
		c.Set("k", "v")
		c.Has("k", "v")
		c.In = nil
	}
}

func TestIdleConnectionsHoldNoBuffers(t *testing.T) {
	const conns = 500
	gatewaytest.EachStore(t, func(t *testing.T, s *gatewaytest.Server) {
		idleConns(t, s.Addr, 1)
		before := liveHeap()
		idleConns(t, s.Addr, conns)
		each := (liveHeap() - before) / conns
		t.Logf("%d bytes of heap for each connection, with its client's side", each)
		if held := s.Counter("buffered_bytes"); each > 4<<10 || held != 0 {
			t.Errorf("want at most 4 KiB; buffered_bytes is %d", held)
		}
	})
}

// BenchmarkIdleConnections reports what each of 10,000 connections adds to the
// resident memory of a gateway process on Redis Cluster.
func BenchmarkIdleConnections(b *testing.B) {
	const conns = 10_000
	g := harness.StartGateway(b, "--redis", harness.StartCluster(b, 3).URL())
	idleConns(b, g.Addr, 10)
	before := gatewaytest.Resident(b, g.PID())
	idleConns(b, g.Addr, conns)
	for b.Loop() {
		b.ReportMetric(float64(gatewaytest.Resident(b, g.PID())-before)/conns/1024, "KiB/conn")
	}
	b.ReportMetric(0, "ns/op")
}
