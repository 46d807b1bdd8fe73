package rules

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Cuts knows the moments of flushes. What was written before one that has passed
// is gone, though it may not yet be removed. The zero Cuts is ready, and it is
// safe for concurrent use.
type Cuts struct {
	mu sync.Mutex // held to replace all
	// all is by namespace. It is immutable, and nil while there is no cut.
	all atomic.Pointer[map[string][]time.Time]
}

// Latest returns the last cut of a namespace that has passed, if there is one.
func (c *Cuts) Latest(namespace string) (latest time.Time, found bool) {
	all := c.all.Load()
	if all == nil {
		return latest, false
	}
	for _, moment := range (*all)[orDefault(namespace)] {
		if time.Since(moment) >= 0 && (!found || moment.After(latest)) {
			latest, found = moment, true
		}
	}
	return latest, found
}

// Announce implements store.Cutter's Hide.
func (c *Cuts) Announce(namespace string, moments []time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := map[string][]time.Time{}
	if all := c.all.Load(); all != nil {
		next = maps.Clone(*all)
	}
	namespace = orDefault(namespace)
	delete(next, namespace)
	for _, moment := range moments {
		next[namespace] = append(next[namespace], monotonic(moment))
	}
	if len(next) == 0 {
		c.all.Store(nil)
	} else {
		c.all.Store(&next)
	}
}

// monotonic gives moment a reading of the clock that never steps, which is the
// one that the stores measure with.
func monotonic(moment time.Time) time.Time {
	now := time.Now()
	return now.Add(moment.Sub(now))
}

func orDefault(namespace string) string {
	if namespace == "" {
		return store.DefaultNamespace
	}
	return namespace
}
