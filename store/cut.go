package store

import (
	"context"
	"time"
)

// Cutter is a Store that can flush as of a given moment, which is what a
// delayed flush needs. Appending to an item, counting, touching, invalidating
// and locking do not make it a newer one.
//
// A store that wraps a Cutter must be one itself, or its delayed flushes become
// plain ones that run somewhat late.
type Cutter interface {
	// Hide announces flushes of a namespace, in place of those announced
	// before. From each of the moments on, Do finds no item that was written
	// before it. Other processes on the same items need their own call.
	Hide(namespace string, moments ...time.Time)
	// FlushBefore is Flush for the items written before a moment that has passed.
	FlushBefore(ctx context.Context, namespace string, moment time.Time) error
}
