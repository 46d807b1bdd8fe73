package store

import (
	"context"
	"time"
)

// Cutter is a Store that can flush as of a given moment, which is what a
// delayed flush needs. A write that depends on the old item, such as a replace,
// a cas, an append or a touch, does not make it a newer one.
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

// CutterOf returns s if it is a Cutter. It does not look behind a wrapper, whose
// own Flush must not be skipped. For any other store, nothing is hidden, and a
// flush removes whatever is there when it runs.
func CutterOf(s Store) Cutter {
	if c, ok := s.(Cutter); ok {
		return c
	}
	return blunt{s}
}

type blunt struct{ store Store }

func (blunt) Hide(string, ...time.Time) {}

func (b blunt) FlushBefore(ctx context.Context, namespace string, _ time.Time) error {
	return b.store.Flush(ctx, namespace)
}

// FlushWatcher is a Cutter that tells what it has been told by Hide.
type FlushWatcher interface {
	// FlushDue reports whether a flush that was announced has fallen due.
	FlushDue(namespace string) bool
}
