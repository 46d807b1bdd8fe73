package governor

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// maxWaitRatio bounds a thread's wait by the time that it ran. The runtime's
// monitor wakes often and does nothing, and its waits call for no more threads.
const maxWaitRatio = 4

// waits measures how long the process's threads were ready to run and had no
// core. It finds nothing on a system without Linux's schedstat.
type waits struct {
	folder string // which has a folder for each thread
	last   map[string]schedstat
}

type schedstat struct{ ran, waited time.Duration }

// next returns the time waited since the last call, or 0 after forget.
func (w *waits) next() (waited time.Duration) {
	threads, _ := os.ReadDir(w.folder) // Without them, CPU time alone decides.
	current := make(map[string]schedstat, len(threads))
	for _, thread := range threads {
		line, _ := os.ReadFile(filepath.Join(w.folder, thread.Name(), "schedstat")) // It may have ended.
		var now schedstat
		if _, err := fmt.Sscan(string(line), &now.ran, &now.waited); err != nil {
			continue
		}
		if before, known := w.last[thread.Name()]; known {
			waited += min(now.waited-before.waited, maxWaitRatio*(now.ran-before.ran))
		}
		current[thread.Name()] = now
	}
	w.last = current
	return waited
}

func (w *waits) forget() { w.last = nil }
