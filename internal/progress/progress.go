// Package progress counts the requests that the process serves, so that the
// governor can tell whether more threads serve more of them.
package progress

import "sync/atomic"

var (
	counting atomic.Bool
	served   atomic.Uint64
)

// Add notes n more requests. Unless they are counted it writes nothing, since
// every core would contend for the sum.
func Add(n int) {
	if counting.Load() {
		served.Add(uint64(n))
	}
}

// Take returns the count since the last call, and says whether to go on counting.
func Take(goOn bool) uint64 {
	counting.Store(goOn)
	return served.Swap(0)
}
