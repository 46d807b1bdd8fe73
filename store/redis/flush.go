package redis

import (
	"context"
	"slices"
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
	// The flushes that wait share the next scan, which takes the latest of their moments.
	t.mu.Lock()
	t.flushes++
	mine := t.flushes
	t.flushBy = max(t.flushBy, time.Since(s.clock.epoch)-max(time.Since(moment), 0))
	t.mu.Unlock()
	select {
	case t.scanning <- struct{}{}:
		defer func() { <-t.scanning }()
	case <-ctx.Done():
		return incomplete(ctx.Err())
	}
	if t.scanned >= mine {
		return nil
	}
	t.mu.Lock()
	covers, moment := t.flushes, s.clock.epoch.Add(t.flushBy)
	t.mu.Unlock()
	if err = t.removeBefore(ctx, moment, func(string) bool { return true }); err == nil {
		t.scanned = covers
	}
	return err
}

// removeBefore takes the items that were born by a moment, under the Redis keys that it picks.
func (t *tenancy) removeBefore(ctx context.Context, moment time.Time, picks func(key string) bool) error {
	clock := &t.store.clock
	clock.follow(stepTime(ctx) / 4)
	return incomplete(t.remove(ctx, func(atZero int64, key string) int64 {
		if !picks(key) {
			return 0
		}
		// In doubt, the cut is later. Removing a new item costs a miss, while an old
		// one that stays is a wrong answer.
		return max(atZero+moment.Sub(clock.epoch).Microseconds(), clock.latestAt(moment))
	}, func(time.Duration) {}))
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
		began := time.Now()
		return scan(ctx, m, t.space.Pattern(), "", func(keys []string) error {
			now := atZero + time.Since(s.clock.epoch).Microseconds()
			keys = slices.DeleteFunc(keys, func(key string) bool { return !t.space.Holds(key) || cutFor(atZero, key) == 0 })
			err := s.onEach(ctx, t.space.Prefix, keys, func(c *routing.Batch, key string) {
				c.Script(flushScript, 2)
				c.Int(cutFor(atZero, key))
				c.Int(now)
			}, nil)
			if err == nil {
				rest(time.Since(began))
				began = time.Now()
			}
			return err
		})
	})
}
