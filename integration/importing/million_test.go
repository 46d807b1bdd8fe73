package importing

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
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
			must.Succeed(b, master.Client.FlushAll(b.Context()).Err())
		}
		process, wait := startImport(b, g.Addr, "memcached://"+source.Addr)
		peak := make(chan int, 1)
		go func() { peak <- watchPeakKiB(process.Pid) }()
		o := wait()
		o.want(b, counts{Copied: total})
		for first := 0; first < total; first += step {
			verify(b, g.Addr, numbered("item:", first, first+step), start)
		}
		b.ReportMetric(total/o.Seconds, "items/s")
		b.ReportMetric(float64(<-peak)/1024, "peak-MiB")
	}
	b.ReportMetric(0, "ns/op") // it would include the check
}

// watchPeakKiB follows a process's peak resident memory until it ends, and
// gives 0 without /proc. Its rusage would include the peak of its parent.
func watchPeakKiB(pid int) (peak int) {
	for ; ; time.Sleep(20 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		var now int
		if _, err := fmt.Sscan(rest, &now); err != nil {
			return peak
		}
		peak = now
	}
}
