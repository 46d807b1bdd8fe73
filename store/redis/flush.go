package redis

import (
	"context"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

var (
	_ store.Cutter       = (*Store)(nil)
	_ store.FlushWatcher = (*Store)(nil)
)

const (
	// A sweep that nobody waits for rests sweepRest times as long as it works.
	sweepRest = 4
	// sweepGap separates two such sweeps, and sweepRetry follows one that failed.
	sweepGap   = time.Second
	sweepRetry = 5 * time.Second
)

// Flush scans every master for the keys of one namespace, and removes all but
// the items that were written after it began. With store.Haste it returns
// before the scan if it can: see haste.go.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	began := time.Now()
	t, err := s.flushable(namespace)
	if err != nil {
		return err
	}
	if haste, ok := store.HasteOf(ctx); ok {
		if err = t.hasten(ctx, haste); err == nil {
			return nil
		}
		s.log.Debug("a flush scans Redis before it answers", "namespace", t.namespace, "reason", err)
	}
	return s.FlushBefore(ctx, namespace, began)
}

func (s *Store) flushable(namespace string) (*tenancy, error) {
	if s.closed.Load() {
		return nil, rules.ErrClosed
	}
	return s.tenancy(namespace)
}

// Hide implements store.Cutter.
func (s *Store) Hide(namespace string, moments ...time.Time) { s.cuts.Announce(namespace, moments) }

// FlushDue implements store.FlushWatcher.
func (s *Store) FlushDue(namespace string) bool {
	_, due := s.cuts.Latest(namespace)
	return due
}

// FlushBefore implements store.Cutter. It hides nothing meanwhile. A gateway that
// knows nothing of the flush may yet write an item with an earlier stamp, and the
// key would be emptied twice.
func (s *Store) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	t, err := s.flushable(namespace)
	if err != nil {
		return err
	}
	s.clock.follow(stepTime(ctx) / 4)
	err = s.turns.Run(ctx, namespace, moment, func(ctx context.Context, moment time.Time) error {
		// In doubt, the cut is later. Removing a new item costs a miss, while an old
		// one that stays is a wrong answer.
		return t.remove(ctx, func(atZero int64) int64 {
			return max(atZero+moment.Sub(s.clock.epoch).Microseconds(), s.clock.latestAt(moment))
		}, func(time.Duration) {})
	})
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}

// remove takes from each master the items born by the cut for its clock. After
// each step it calls rest, with the time that the step took.
func (t *tenancy) remove(ctx context.Context, cutFor func(atZero int64) int64, rest func(time.Duration)) error {
	s := t.store
	defer s.stats.outdated.Store(true)
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		atZero, err := s.clock.latestZero(ctx, m, samples)
		if err != nil {
			return err
		}
		var calls routing.Batch
		cut, began := cutFor(atZero), time.Now()
		return scan(ctx, m, t.space.Prefix, func(keys []string) error {
			calls.Reset()
			calls.Timeout, calls.Group = stepTime(ctx), t.space.Prefix
			now := atZero + time.Since(s.clock.epoch).Microseconds()
			for _, key := range keys {
				calls.Read(key, nil) // It may run twice.
				calls.Script(flushScript, 2)
				calls.Int(cut)
				calls.Int(now)
				calls.Expect(0) // Taken for a value of unknown size, it would wait for the others.
			}
			s.router.Do(&calls)
			for i := range keys {
				if reply := calls.Reply(i); reply.Outcome != routing.Answered {
					return reply.Err
				}
			}
			rest(time.Since(began))
			began = time.Now()
			return nil
		})
	})
}

// sweepSoon removes the items of hasty flushes, unless that is under way.
func (t *tenancy) sweepSoon() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.sweeping {
		t.sweeping = t.store.tasks.start(t.sweepAll)
	}
}

// sweepAll goes on for as long as the ledger leaves that to this store. One sweep
// serves all the flushes that came before it.
func (t *tenancy) sweepAll() {
	s := t.store
	for ctx := s.tasks.ctx; ; {
		cut, wait := t.learn(ledger.Facts{}).Cut, sweepGap
		err := t.remove(ctx, func(int64) int64 { return cut }, func(worked time.Duration) {
			// Without its lease, the sweep would be begun again by another store.
			_ = t.keep(time.Since(s.clock.epoch), stepTimeout)
			pause(ctx, sweepRest*worked)
		})
		if err == nil {
			t.learn(ledger.Facts{Swept: cut})
			_, _ = t.visit(stepTimeout, false) // Otherwise the next renewal tells.
		} else if wait = sweepRetry; ctx.Err() == nil {
			s.log.Warn("cannot remove the items of a flush yet; they stay hidden", "namespace", t.namespace, "error", err)
		}
		if !pause(ctx, wait) || t.endSweeping() {
			return
		}
	}
}

// endSweeping reports whether nothing is left for this store to sweep.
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
