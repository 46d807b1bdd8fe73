package redis

import (
	"context"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

var _ store.Cutter = (*Store)(nil)

// Flush scans every master for the keys of one namespace, and removes all but
// the items that were written after it began.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	return s.FlushBefore(ctx, namespace, time.Now())
}

// Hide implements store.Cutter.
func (s *Store) Hide(namespace string, moments ...time.Time) { s.cuts.Announce(namespace, moments) }

// FlushBefore implements store.Cutter.
func (s *Store) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	space, err := keyspace.Of(namespace)
	if err != nil {
		return err
	}
	if s.closed.Load() {
		return rules.ErrClosed
	}
	defer s.stats.outdated.Store(true)

	err = s.cuts.Run(ctx, namespace, moment, func(ctx context.Context, moment time.Time) error {
		return s.sweep(ctx, func(ctx context.Context, m routing.Master) error { return s.flushMaster(ctx, m, space.Prefix, moment) })
	})
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}

func (s *Store) flushMaster(ctx context.Context, m routing.Master, prefix string, moment time.Time) error {
	// In doubt, the cut is later. Removing a new item costs a miss, while an old
	// one that stays is a wrong answer.
	atZero := s.clock.atZero.Load()
	if b, err := s.clock.measure(ctx, m); err == nil {
		atZero = b.latest
	} else if !refusal.Is(err) {
		return err
	}
	cut := atZero + moment.Sub(s.clock.epoch).Microseconds()

	var calls routing.Batch
	return scan(ctx, m, prefix, func(keys []string) error {
		calls.Reset()
		calls.Timeout, calls.Group = stepTime(ctx), prefix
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
		return nil
	})
}
