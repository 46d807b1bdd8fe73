package governor

import (
	"errors"
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// limitIntervals is how often the container's limits are read, since they can be
// changed while the process runs.
const limitIntervals = 100

// governMemory keeps Go's memory limit at nine tenths of the container's. The
// rest is for the program's code and the kernel's socket buffers.
func governMemory(containerLimit memlimit.Provider) (step func()) {
	intervals := 0
	return func() {
		if intervals++; intervals%limitIntervals != 1 {
			return
		}
		switch limit, err := containerLimit(); {
		case err == nil:
			debug.SetMemoryLimit(int64(limit / 10 * 9))
		case errors.Is(err, memlimit.ErrNoLimit):
			debug.SetMemoryLimit(math.MaxInt64)
		}
	}
}
