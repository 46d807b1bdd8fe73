package near

import (
	"sync"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

// Cache is the near cache of one store. The zero Cache is off, and holds no memory.
type Cache struct {
	mu    sync.Mutex // held to resize
	table atomic.Pointer[Table]

	hits, misses, invalidations, evictions atomic.Uint64
}

// Resize sets the bound in bytes. Zero switches the cache off.
func (c *Cache) Resize(size int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch t := c.table.Load(); {
	case t == nil && size > 0:
		c.table.Store(newTable(c, size))
	case t == nil, size == t.size.Load():
	case size > 0:
		t.size.Store(size)
		t.entries.SetMaximum(uint64(size))
	default:
		// Reads under way still have the table, which gets no more invalidations.
		t.closed.Store(true)
		c.table.Store(nil)
	}
}

// Table returns the entries, or nil while the cache is off.
func (c *Cache) Table() *Table { return c.table.Load() }

// Count adds the reads of one batch: those that an entry answered, and those that
// went to Redis.
func (c *Cache) Count(hits, misses uint64) {
	if hits > 0 {
		c.hits.Add(hits)
	}
	if misses > 0 {
		c.misses.Add(misses)
	}
}

// Stats returns the figures. The counts outlast a switch.
func (c *Cache) Stats() store.NearCacheStats {
	s := store.NearCacheStats{
		Hits: c.hits.Load(), Misses: c.misses.Load(), Invalidations: c.invalidations.Load(), Evictions: c.evictions.Load(),
	}
	if t := c.Table(); t != nil {
		s.Size, s.Bytes, s.Items = t.size.Load(), int64(t.entries.WeightedSize()), int64(t.entries.EstimatedSize())
	}
	return s
}
