// Package governor fits Go's runtime to a proxy's load. Its one goroutine looks
// at the process ten times a second, and sets three things.
//
// Threads. A request is a few hand-offs between goroutines. On one thread each
// is a function call. With threads to spare each wakes one, which costs more
// than the request. So the process has only as many as it keeps busy. On a
// crowded machine it tries more, and keeps them if they serve more requests.
//
// Garbage. Go lets the heap double before it collects. A large heap here is
// buffers or items that the operator has set a bound on, so it gets less room.
//
// Memory. Go does not know the limit of its container, and is told.
//
// GOMAXPROCS, GOGC and GOMEMLIMIT in the environment each turn their part off.
package governor

import (
	"cmp"
	"context"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/redcouch/redcouch/internal/pause"
)

const interval = 100 * time.Millisecond

// Run governs the process until ctx ends. It uses no more than mostThreads, unless
// that is 0.
// served counts the operations so far, which tell whether more threads help.
func Run(ctx context.Context, mostThreads int, served func() uint64) {
	var steps []func()
	if os.Getenv("GOMAXPROCS") == "" {
		steps = append(steps, governThreads(cmp.Or(mostThreads, math.MaxInt), served))
	}
	if os.Getenv("GOGC") == "" {
		steps = append(steps, governGarbage())
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		steps = append(steps, governMemory(orHigh(memlimit.FromCgroup, os.DirFS("/"))))
	}
	for pause.For(ctx, interval) {
		for _, step := range steps {
			step()
		}
	}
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
