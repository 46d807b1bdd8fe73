package faults

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// BenchmarkFlushAll times flush_all of compact items on one of three nodes, beside
// a million keys of another program. It reports the worst answer, and Redis's
// CPU for all the flushes and their sweeps.
//
//	go test ./integration/faults -run - -bench FlushAll -benchtime 20x
func BenchmarkFlushAll(b *testing.B) {
	server, etcd := harness.StartRedis(b), harness.StartEtcd(b)
	addBallast(b, server, 1_000_000)
	var conns []*gatewaytest.Conn
	for range 3 {
		g := harness.StartGateway(b, "--redis", server.URL(), "--etcd", etcd.Addr)
		g.Rcctl(b, "", "config", "set", "value_encoding", "compact")
		conns = append(conns, gatewaytest.Dial(b, g.Addr))
	}
	before := cpuOf(b, server)
	var times []time.Duration
	for b.Loop() {
		for _, c := range conns {
			c.Set("key", "value")
		}
		began := time.Now()
		conns[0].Expect("flush_all\r\n", "OK\r\n")
		times = append(times, time.Since(began))
		conns[1].Lacks("key")
	}
	awaitSweep(b, server)
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "worst-ms")
	b.ReportMetric((cpuOf(b, server) - before).Seconds(), "redis-cpu-s")
}

func cpuOf(t testing.TB, server *harness.Redis) (total time.Duration) {
	info := server.Client.InfoMap(t.Context(), "cpu")
	for _, name := range []string{"used_cpu_sys", "used_cpu_user"} {
		spent, err := time.ParseDuration(info.Item("CPU", name) + "s")
		must.Succeed(t, err)
		total += spent
	}
	return total
}

// awaitSweep waits until the ledger has the last cut as swept.
func awaitSweep(t testing.TB, server *harness.Redis) {
	until(t, "the sweep", func() bool {
		record := strings.Fields(server.Client.HGet(t.Context(), "rc.:cuts:{a}", "default").Val())
		return record[0] == record[1]
	})
}
