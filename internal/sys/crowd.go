package sys

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// A write to a server costs both sides several times what a request in it does. So
// Gather looks for more requests up to maxPolls times, within maxGathering.
const (
	maxPolls     = 3
	maxGathering = 300 * time.Microsecond
)

// gathering is locked by the goroutine that polls for all. The others wait as readers.
var gathering sync.RWMutex

// Crowd is the goroutines that share some connections to servers. The zero Crowd is ready.
type Crowd struct {
	entered, left atomic.Uint32
	crowded       atomic.Bool // the last one to gather was not alone
}

// Enter must come before a goroutine queues its requests.
func (c *Crowd) Enter() { c.entered.Add(1) }

// Leave follows Enter.
func (c *Crowd) Leave() { c.left.Add(1) }

func (c *Crowd) several() bool { return int32(c.entered.Load()-c.left.Load()) > 1 }

// Gather comes before a write. Under load it lets the clients whose requests have
// arrived queue them, so that one system call carries them all. It never waits for a
// request to arrive, and returns at once to a lone goroutine.
func (c *Crowd) Gather() {
	// The first of a crowd sees no other yet, so it goes by the last time.
	crowded := c.crowded.Load()
	if !crowded && !c.several() {
		return
	}
	if !gathering.TryLock() {
		gathering.RLock()
		defer gathering.RUnlock()
		return
	}
	defer gathering.Unlock()
	began := time.Now()
	runtime.Gosched()
	if crowded != c.several() {
		c.crowded.Store(!crowded)
	}
	for polls, before := 0, uint32(0); polls < maxPolls && c.entered.Load() != before && time.Since(began) < maxGathering; polls++ {
		before = c.entered.Load()
		poll()
		runtime.Gosched()
	}
}
