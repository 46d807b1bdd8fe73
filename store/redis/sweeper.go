package redis

import (
	"cmp"
	"context"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

const (
	// A sweep that nobody waits for rests sweepRest times as long as it works.
	sweepRest = 4
	// sweepGap separates two such sweeps, and sweepRetry follows one that failed.
	sweepGap   = time.Second
	sweepRetry = 5 * time.Second
)

// sweepSoon removes the items that are only hidden, unless that is under way.
func (t *tenancy) sweepSoon() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.sweeping {
		t.sweeping = t.store.tasks.Go(t.sweepAll)
	}
}

// sweepAll goes on for as long as the ledger leaves that to this store.
func (t *tenancy) sweepAll() {
	s := t.store
	for ctx := s.tasks.Ctx; ; {
		wait := sweepGap
		if err := cmp.Or(t.sweepFlushes(ctx), t.sweepRollbacks(ctx)); err != nil && ctx.Err() == nil {
			s.log.Warn("cannot remove hidden items yet, and will try again", "namespace", t.namespace, "error", err)
			wait = sweepRetry
		}
		if !pause.For(ctx, wait) || t.endSweeping() {
			return
		}
	}
}

// sweepFlushes serves all the flushes that came before it.
func (t *tenancy) sweepFlushes(ctx context.Context) error {
	cut := t.cut.Load()
	if cut == 0 {
		return nil
	}
	err := t.remove(ctx, func(int64, string) int64 { return cut }, t.rest)
	if err == nil {
		t.tell(ledger.Facts{Swept: cut})
	}
	return err
}

// rest pauses between two steps of a sweep. It renews the lease first, or another store
// would begin the sweep again.
func (t *tenancy) rest(worked time.Duration) {
	_ = t.keep(time.Since(t.store.clock.epoch), stepTimeout) // The next step meets any outage.
	pause.For(t.store.tasks.Ctx, sweepRest*worked)
}

// endSweeping reports whether no flush is left for this store to sweep.
func (t *tenancy) endSweeping() bool {
	relieved := false
	if t.cut.Load() != 0 {
		record, err := t.visit(stepTimeout, false)
		relieved = err == nil && record.Sweeper != t.store.name
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweeping = t.cut.Load() != 0 && !relieved
	return !t.sweeping
}
