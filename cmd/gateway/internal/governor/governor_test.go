package governor

import (
	"runtime"
	"runtime/debug"
	"testing"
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
			threads.observe(min(phase.demand, float64(threads.count)))
		}
		if threads.count != phase.want {
			t.Fatalf("%s: %d threads, want %d", phase.name, threads.count, phase.want)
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
