package migrate

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
)

var errHeld = fmt.Errorf("%w: the namespace is waiting to learn the stage of its migration", store.ErrUnavailable)

// gate counts the calls that run in a stage, and holds new ones while the stage
// may be changing.
type gate struct {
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
func (g *gate) set(stage Stage, held bool) {
	old := g.position.Load()
	if old != nil && old.stage == stage && old.held == held {
		return
	}
	g.position.Store(&position{stage, held, time.Now(), make(chan struct{})})
	if old != nil {
		if close(old.replaced); old.held {
			g.heldFor.Add(int64(time.Since(old.since)))
		}
	}
}

func (g *gate) stage() Stage { return g.position.Load().stage }

// enter lets a call in, unless the position that it returns is held or None. The
// count rises before the position is read, so Quiet misses no call.
func (g *gate) enter() *position {
	g.inside.Add(1)
	p := g.position.Load()
	if p.held || p.stage == None {
		g.leave()
	}
	return p
}

func (g *gate) leave() { g.inside.Add(-1) }

// await is enter that waits while the gate holds.
func (g *gate) await(ctx context.Context) (Stage, error) {
	for {
		p := g.enter()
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
