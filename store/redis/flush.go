package redis

import (
	"context"
	"errors"
	"fmt"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

const (
	scanCount = 1000
	// A flush that meets moving slots sweeps up to maxSweeps times, with a pause
	// that grows by sweepPause each time: 4.5 seconds in all.
	maxSweeps  = 10
	sweepPause = 100 * time.Millisecond
)

// Flush scans every master for the keys of one namespace and removes them. A
// key that moves between two masters can slip past both scans, so only a sweep
// during which no slot moved counts.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	prefix, err := keyPrefix(namespace)
	if err != nil {
		return err
	}
	if s.closed.Load() {
		return rules.ErrClosed
	}
	defer s.stats.outdated.Store(true)

	for sweeps := 1; ; sweeps++ {
		err := s.router.Sweep(ctx, func(ctx context.Context, m routing.Master) error {
			return removeMatches(ctx, m.Client, prefix+"*")
		})
		if err == nil {
			return nil
		}
		if sweeps == maxSweeps || !errors.Is(err, routing.ErrSlotsMoved) || !pause(ctx, time.Duration(sweeps)*sweepPause) {
			return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
		}
	}
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func removeMatches(ctx context.Context, client *goredis.Client, pattern string) error {
	for cursor := uint64(0); ; {
		keys, next, err := client.Scan(ctx, cursor, pattern, scanCount).Result()
		if err != nil {
			return err
		}
		// In a cluster, one command cannot name keys of several slots.
		pipe := client.Pipeline()
		for _, key := range keys {
			pipe.Unlink(ctx, key)
		}
		_, err = pipe.Exec(ctx)
		if goredis.HasErrorPrefix(err, "MOVED") || goredis.HasErrorPrefix(err, "ASK") {
			return routing.ErrSlotsMoved
		}
		if cursor = next; err != nil || cursor == 0 {
			return err
		}
	}
}
