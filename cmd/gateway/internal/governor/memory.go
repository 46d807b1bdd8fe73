package governor

import (
	"errors"
	"io/fs"
	"math"
	"path"
	"runtime/debug"
	"strconv"
	"strings"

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

// orHigh lowers a container's limit to the memory.high of its cgroup, or of one
// above it. Past that, Linux stalls the process to reclaim memory. root is the
// root of the file system.
func orHigh(containerLimit memlimit.Provider, root fs.FS) memlimit.Provider {
	return func() (uint64, error) {
		limit, err := containerLimit()
		groups, _ := fs.ReadFile(root, "proc/self/cgroup") // Other systems have none.
		_, group, found := strings.Cut(string(groups), "0::/")
		group, _, _ = strings.Cut(group, "\n")
		for group = path.Clean("/" + group); found; group, found = path.Dir(group), group != "/" {
			text, _ := fs.ReadFile(root, path.Join("sys/fs/cgroup", group, "memory.high"))
			high, unset := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
			if unset == nil && (errors.Is(err, memlimit.ErrNoLimit) || high < limit) {
				limit, err = high, nil
			}
		}
		return limit, err
	}
}
