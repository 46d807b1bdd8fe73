package near

import (
	"sync"
	"sync/atomic"
)

// maxOrphans is how many may wait before fills stop.
const maxOrphans = 256

// Orphans are the keys that Redis tracks although the cache has no entry for them.
// Redis forgets a key only when that changes, even if its client stops tracking.
// So someone must touch each of them, or they pile up and push items out.
type Orphans struct {
	// Found is called when the first has come since Take returned none. It must not wait.
	Found func()

	count atomic.Int64 // with those that were taken last

	mu    sync.Mutex
	keys  []string
	taker bool
}

func (o *Orphans) add(key []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.keys = append(o.keys, string(key))
	o.count.Add(1)
	if !o.taker && o.Found != nil {
		o.taker = true
		o.Found()
	}
}

func (o *Orphans) many() bool { return o.count.Load() >= maxOrphans }

// Take returns some Redis keys, and counts the last ones as dealt with.
func (o *Orphans) Take() (keys []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.count.Store(int64(len(o.keys)))
	n := min(len(o.keys), maxOrphans/2)
	keys, o.keys = o.keys[:n:n], o.keys[n:]
	if o.taker = n > 0; !o.taker {
		o.keys = nil
	}
	return keys
}
