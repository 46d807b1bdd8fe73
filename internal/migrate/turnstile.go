package migrate

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

var errHeld = fmt.Errorf("%w: the namespace is waiting to learn the stage of its migration", store.ErrUnavailable)

// turnstile counts the calls that run in a stage, and holds new ones while the stage
// may be changing.
type turnstile struct {
	position atomic.Pointer[position]
	inside   atomic.Int64
	heldFor  atomic.Int64 // nanoseconds in all, up to the last release
}

// position is immutable.
type position struct {
	stage    Stage
	held     bool
	since    time.Time
	replaced chan struct{}
}

// set is for one goroutine at a time.
func (t *turnstile) set(stage Stage, held bool) {
	old := t.position.Load()
	if old != nil && old.stage == stage && old.held == held {
		return
	}
	t.position.Store(&position{stage, held, time.Now(), make(chan struct{})})
	if old != nil {
		if close(old.replaced); old.held {
			t.heldFor.Add(int64(time.Since(old.since)))
		}
	}
}

func (t *turnstile) stage() Stage { return t.position.Load().stage }

// enter lets a call in, unless the position that it returns is held or None. The
// count rises before the position is read, so Quiet misses no call.
func (t *turnstile) enter() *position {
	t.inside.Add(1)
	p := t.position.Load()
	if p.held || p.stage == None {
		t.leave()
	}
	return p
}

func (t *turnstile) leave() { t.inside.Add(-1) }

// await is enter that waits while the turnstile holds.
func (t *turnstile) await(ctx context.Context) (Stage, error) {
	for {
		p := t.enter()
		if !p.held {
			return p.stage, nil
		}
		select {
		case <-p.replaced:
		case <-ctx.Done():
			return None, errHeld
		}
	}
}
