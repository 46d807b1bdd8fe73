package near

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

// epoch is what the times of this package count from.
var epoch = time.Now()

// Cache is the near cache of one store. The zero Cache is off, and holds no memory.
type Cache struct {
	mu    sync.Mutex // held to resize
	table atomic.Pointer[Table]

	// FieldTTL has the fills of hashes ask when their fields expire.
	FieldTTL atomic.Bool
	Orphans  Orphans

	era     atomic.Uint32 // rises when the entries of all feeds are dropped
	doubted atomic.Int64  // no barrier from before this time vouches for later reads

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
		for e := range t.entries.Values() {
			c.Orphans.add(e.key())
		}
	}
}

// Table returns the entries, or nil while the cache is off.
func (c *Cache) Table() *Table { return c.table.Load() }

// Drop ends every entry and fill.
func (c *Cache) Drop() { c.era.Add(1) }

// Doubt makes the next hits wait for a barrier. Call it when items have gone whose
// invalidations may still be on their way.
func (c *Cache) Doubt() { c.doubted.Store(int64(time.Since(epoch))) }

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
