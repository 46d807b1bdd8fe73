package redis

import (
	"context"
	"sync"
)

// background runs what no caller waits for, until the store closes.
type background struct {
	ctx  context.Context
	stop context.CancelFunc

	mu      sync.Mutex // orders start and close
	running sync.WaitGroup
}

func newBackground() *background {
	b := &background{}
	b.ctx, b.stop = context.WithCancel(context.Background())
	return b
}

// start reports false, and runs nothing, once the store is closed.
func (b *background) start(work func()) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return false
	}
	b.running.Go(work)
	return true
}

func (b *background) close() {
	b.mu.Lock()
	b.stop()
	b.mu.Unlock()
	b.running.Wait()
}
