package flow

import "time"

// Histogram counts operations by how long they took.
type Histogram struct {
	Bounds []time.Duration
	// Counts[i] took more than Bounds[i-1] and at most Bounds[i]. The extra last
	// one has no bound.
	Counts []uint64
	Sum    time.Duration
}
