package importing

import (
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/harness"
)

// BenchmarkMillion imports a million items from a memcached into a gateway on
// three Redis masters, checks each, and reports the rate and rcctl's peak memory.
//
//	go test ./integration/importing -run '^$' -bench Million -benchtime 1x
func BenchmarkMillion(b *testing.B) {
	const total, step = 1_000_000, 5000
	start, source := time.Now(), harness.StartMemcached(b, "-m", "1024")
	for first := 0; first < total; first += step {
		apply(b, source.Addr, client.Set, numbered("item:", first, first+step))
	}
	cluster := harness.StartCluster(b, 3)
	g := startGateway(b, "--redis", cluster.URL())

	for b.Loop() {
		for _, master := range cluster.Masters {
			check(b, master.Client.FlushAll(b.Context()).Err())
		}
		o := runImport(b, g.Addr, "memcached://"+source.Addr)
		o.want(b, counts{Copied: total})
		for first := 0; first < total; first += step {
			verify(b, g.Addr, numbered("item:", first, first+step), start)
		}

		peak := float64(o.process.SysUsage().(*syscall.Rusage).Maxrss) / (1 << 10)
		if runtime.GOOS == "darwin" { // it counts bytes, and Linux KiB
			peak /= 1 << 10
		}
		b.ReportMetric(total/o.Seconds, "items/s")
		b.ReportMetric(peak, "peak-MiB")
	}
	b.ReportMetric(0, "ns/op") // it would include the check
}
