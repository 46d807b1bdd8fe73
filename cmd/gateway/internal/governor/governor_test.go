package governor

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestThreadsFollowTheLoad(t *testing.T) {
	threads := threads{count: 1, limit: 6}
	for _, phase := range []struct {
		name      string
		demand    float64
		intervals int
		want      int
	}{
		{"most of one core", 0.85, 50, 1},
		{"a blip", 3, 1, 1},
		{"calm again", 0.5, 1, 1},
		{"more than one core", 1.3, 50, 2},
		{"more than the limit", 20, 4, 6},
		{"a short lull", 0, 9, 6},
		{"back at once", 5, 1, 6},
		{"two cores", 2, 50, 3},
		{"idle", 0, 20, 1},
	} {
		for range phase.intervals {
			threads.observe(usage{ran: min(phase.demand, float64(threads.count))})
		}
		if threads.count != phase.want {
			t.Fatalf("%s: %d threads, want %d", phase.name, threads.count, phase.want)
		}
	}
}

func TestACrowdedProcessKeepsThreadsThatServeMore(t *testing.T) {
	const intervals = 1000
	for name, c := range map[string]struct {
		withTwo     float64 // requests, where one thread serves 100
		least, most int     // intervals on two threads
	}{
		"among busy strangers": {135, intervals - 2*trialIntervals, intervals},
		"beside its own Redis": {88, trialIntervals, intervals / 20},
	} {
		threads, onTwo := threads{count: 1, limit: 2}, 0
		for range intervals {
			if threads.count == 1 {
				threads.observe(usage{ran: 0.6, waited: 0.4, served: 100})
				continue
			}
			onTwo++
			threads.observe(usage{ran: 0.9, waited: 0.6, served: c.withTwo})
		}
		if onTwo < c.least || onTwo > c.most {
			t.Errorf("%s: %d intervals on two threads, want %d to %d", name, onTwo, c.least, c.most)
		}
	}
}

func TestThreadsThatCameAtOnceStayOnlyIfThereAreCoresOrTheyServeMore(t *testing.T) {
	for name, c := range map[string]struct {
		withTwo usage
		want    int
	}{
		"with cores to spare":  {usage{ran: 1.1, waited: 0.02, served: 100}, 2},
		"among busy strangers": {usage{ran: 1.2, waited: 0.7, served: 130}, 2},
		"beside its own Redis": {usage{ran: 0.95, waited: 1.1, served: 70}, 1},
	} {
		threads := threads{count: 1, limit: 2}
		for range fullIntervals {
			threads.observe(usage{ran: 0.96, waited: 0.02, served: 100})
		}
		first := threads.count
		for range trialIntervals + 1 {
			threads.observe(c.withTwo)
		}
		if first != 2 || threads.count != c.want {
			t.Errorf("%s: %d threads and then %d, want 2 and then %d", name, first, threads.count, c.want)
		}
	}
}

func TestALargeHeapGetsLessRoom(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	step := governGarbage()
	for _, c := range []struct{ live, want int }{{100 << 20, 25}, {40 << 20, 50}, {0, 100}} {
		held := make([]byte, c.live)
		runtime.GC()
		step()
		if got := debug.SetGCPercent(c.want); got != c.want {
			t.Errorf("with %d bytes live, GOGC is %d, want %d", c.live, got, c.want)
		}
		runtime.KeepAlive(held)
	}
}

func TestWaitingForACoreCountsAsBusy(t *testing.T) {
	w := waits{folder: t.TempDir()}
	report := func(thread string, ran, waited time.Duration) {
		folder := filepath.Join(w.folder, thread)
		if err := os.MkdirAll(folder, 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(folder, "schedstat"), fmt.Appendf(nil, "%d %d 7\n", ran, waited), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	report("worker", time.Second, time.Second)
	report("monitor", 0, 0)
	if got := w.next(); got != 0 {
		t.Errorf("the first reading is %v", got)
	}
	// The worker shares its core with one other process.
	report("worker", time.Second+interval/2, time.Second+interval/2)
	report("monitor", time.Millisecond, interval)
	report("new", time.Hour, time.Hour)
	if got, want := w.next(), interval/2+maxWaitRatio*time.Millisecond; got != want {
		t.Errorf("waited %v, want %v", got, want)
	}
}

func TestTheMemoryLimitFollowsTheContainer(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	var limit uint64
	var err error
	step := governMemory(func() (uint64, error) { return limit, err })
	for _, c := range []struct {
		limit uint64
		err   error
		want  int64
	}{{10 << 30, nil, 9 << 30}, {0, os.ErrPermission, 9 << 30}, {20 << 30, nil, 18 << 30}, {0, memlimit.ErrNoLimit, math.MaxInt64}} {
		limit, err = c.limit, c.err
		for range limitIntervals {
			step()
		}
		if got := debug.SetMemoryLimit(-1); got != c.want {
			t.Errorf("with %d and %v, Go's limit is %d, want %d", c.limit, c.err, got, c.want)
		}
	}
}
