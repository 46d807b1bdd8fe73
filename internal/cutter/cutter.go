// Package cutter lets delayed flushes run on any store.
package cutter

import (
	"context"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Of returns s if it is a store.Cutter. It does not look behind a wrapper, whose
// own Flush must not be skipped. For any other store, nothing is hidden, and a
// flush removes whatever is there when it runs.
func Of(s store.Store) store.Cutter {
	if c, ok := s.(store.Cutter); ok {
		return c
	}
	return blunt{s}
}

type blunt struct{ store store.Store }

func (blunt) Hide(string, ...time.Time) {}

func (b blunt) FlushBefore(ctx context.Context, namespace string, _ time.Time) error {
	return b.store.Flush(ctx, namespace)
}
