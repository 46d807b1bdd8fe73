package redis

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	mostStrays = 5
	strayFor   = time.Hour
)

// strays remembers when a few Redis keys last held something other than an item.
type strays struct {
	mu   sync.Mutex
	seen map[string]time.Time
}

func (s *strays) note(prefix string, key []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen == nil {
		s.seen = map[string]time.Time{}
	}
	s.seen[prefix+string(key)] = time.Now()
	if len(s.seen) > mostStrays {
		delete(s.seen, slices.MinFunc(slices.Collect(maps.Keys(s.seen)), func(a, b string) int { return s.seen[a].Compare(s.seen[b]) }))
	}
}

// Strays returns a few Redis keys of items that held something else within the last hour.
func (s *Store) Strays() []string {
	s.strays.mu.Lock()
	defer s.strays.mu.Unlock()
	maps.DeleteFunc(s.strays.seen, func(_ string, seen time.Time) bool { return time.Since(seen) > strayFor })
	return slices.Sorted(maps.Keys(s.strays.seen))
}
