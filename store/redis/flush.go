package redis

import (
	"context"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

var (
	_ store.Cutter       = (*Store)(nil)
	_ store.FlushWatcher = (*Store)(nil)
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
func (s *Store) Hide(namespace string, moments ...time.Time) {
	s.nearCache.Doubt()
	s.cuts.Announce(namespace, moments)
}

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
		return t.remove(ctx, func(atZero int64, _ string) int64 {
			return max(atZero+moment.Sub(s.clock.epoch).Microseconds(), s.clock.latestAt(moment))
		}, func(time.Duration) {})
	})
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}

// remove takes the items born by the cut for their key and their master's clock,
// unless that is 0. After each step it calls rest, with the time that the step took.
func (t *tenancy) remove(ctx context.Context, cutFor func(atZero int64, key string) int64, rest func(time.Duration)) error {
	s := t.store
	defer s.stats.outdated.Store(true)
	defer s.nearCache.Doubt()
	defer s.watch.Wrote()
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		atZero, err := s.clock.latestZero(ctx, m, samples)
		if err != nil {
			return err
		}
		var calls routing.Batch
		began := time.Now()
		return scanFor(ctx, m, t.space.Pattern(), "", func(keys []string) error {
			calls.Reset()
			calls.Timeout, calls.Group = stepTime(ctx), t.space.Prefix
			now := atZero + time.Since(s.clock.epoch).Microseconds()
			made := 0
			for _, key := range keys {
				cut := cutFor(atZero, key)
				if cut == 0 || !t.space.Holds(key) {
					continue
				}
				made = 1 + calls.Read(key, nil) // It may run twice.
				calls.Script(flushScript, 2)
				calls.Int(cut)
				calls.Int(now)
				calls.Expect(0) // Taken for a value of unknown size, it would wait for the others.
			}
			s.router.Do(&calls)
			for i := range made {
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
