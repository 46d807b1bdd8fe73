package store

// NearCacher is a Store that can keep copies of hot items in this process,
// without ever serving a stale one.
type NearCacher interface {
	// SetNearCacheSize bounds the copies in bytes, at any time. 0 keeps none.
	SetNearCacheSize(bytes int64)
	// NearCacheStats returns at once, also while the store is away.
	NearCacheStats() NearCacheStats
}

// NearCacheStats describes the copies that one process keeps.
type NearCacheStats struct {
	Size, Bytes, Items int64 // the bound, and what is held

	Hits   uint64 // reads that a copy answered
	Misses uint64 // reads of the same kinds that found none to use
	// Invalidations counts the copies that were removed because their items
	// changed or may have, and Evictions those that were removed for room.
	Invalidations, Evictions uint64
}
