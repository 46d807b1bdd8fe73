// Package background runs the goroutines that no caller waits for, until their owner closes.
package background

import (
	"context"
	"sync"
)

// Tasks is safe for concurrent use.
type Tasks struct {
	Ctx  context.Context    // ends at Close
	Stop context.CancelFunc // ends Ctx without waiting

	mu      sync.Mutex // orders Go and Close
	running sync.WaitGroup
}

// New returns Tasks with none running.
func New() *Tasks {
	t := &Tasks{}
	t.Ctx, t.Stop = context.WithCancel(context.Background())
	return t
}

// Go runs work in a goroutine. Once Close has begun it runs nothing, and reports false.
func (t *Tasks) Go(work func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.Ctx.Err() != nil {
		return false
	}
	t.running.Go(work)
	return true
}

// Close ends Ctx, and waits for the goroutines.
func (t *Tasks) Close() {
	t.mu.Lock()
	t.Stop()
	t.mu.Unlock()
	t.running.Wait()
}
