// Package governor fits Go's runtime to a proxy's load. Its one goroutine looks
// at the process ten times a second, and sets three things.
//
// Threads. A request is a few hand-offs between goroutines. On one thread each
// is a function call. With threads to spare each wakes one, which costs more
// than the request. So the process has only as many as it keeps busy. A thread
// that waits for a core counts as busy: more threads get more of a crowded machine.
//
// Garbage. Go lets the heap double before it collects. A large heap here is
// buffers or items that the operator has set a bound on, so it gets less room.
//
// Memory. Go does not know the limit of its container, and is told.
//
// GOMAXPROCS, GOGC and GOMEMLIMIT in the environment each turn their part off.
package governor

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"syscall"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const interval = 100 * time.Millisecond

// Run governs the process until ctx ends.
func Run(ctx context.Context) {
	var steps []func()
	if os.Getenv("GOMAXPROCS") == "" {
		steps = append(steps, governThreads())
	}
	if os.Getenv("GOGC") == "" {
		steps = append(steps, governGarbage())
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		steps = append(steps, governMemory(memlimit.FromCgroup))
	}
	for ticks := time.Tick(interval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		for _, step := range steps {
			step()
		}
	}
}

func governThreads() (step func()) {
	t := threads{count: 1, limit: runtime.GOMAXPROCS(1)}
	at, spent, waits := time.Now(), cpuTime(), waits{folder: "/proc/self/task"}
	return func() {
		before, lastAt, lastSpent := t.count, at, spent
		at, spent = time.Now(), cpuTime()
		busy, elapsed := spent-lastSpent, at.Sub(lastAt)
		if busy < elapsed/(1+maxWaitRatio)/2 {
			waits.forget() // They could decide nothing, and an idle process is to read no files.
		} else {
			busy += waits.next()
		}
		t.observe(float64(busy) / float64(elapsed))
		if t.count != before {
			runtime.GOMAXPROCS(t.count)
		}
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only on bad arguments.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// threads decides how many threads there are to be.
type threads struct {
	count, limit int
	// The intervals in a row that have called for more, and for fewer.
	full, slack int
}

// Threads come quickly, since clients wait meanwhile, and go slowly.
const fullIntervals, slackIntervals = 2, 10

// observe takes the cores that the process kept busy in the last interval.
func (t *threads) observe(cores float64) {
	// One thread can be busy all the time. Several lose some of it to each other.
	t.full = streak(t.full, cores > 0.75*float64(t.count)+0.17)
	half := (t.count + 1) / 2
	t.slack = streak(t.slack, cores < 0.7*float64(half))
	switch {
	case t.full >= fullIntervals:
		t.count, t.full = min(2*t.count, t.limit), 0
	case t.slack >= slackIntervals:
		t.count, t.slack = half, 0
	}
}

func streak(length int, goesOn bool) int {
	if goesOn {
		return length + 1
	}
	return 0
}

func governGarbage() (step func()) {
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, 100
	return func() {
		metrics.Read(live)
		if next := garbagePercent(live[0].Value.Uint64()); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}

// garbagePercent is the GOGC for a live heap. It moves in a few steps, because
// each change stops the world.
func garbagePercent(live uint64) int {
	switch {
	case live < 32<<20:
		return 100
	case live < 64<<20:
		return 50
	default:
		return 25
	}
}
