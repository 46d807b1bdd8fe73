package redis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

const (
	scanCount = 1000
	// stepTimeout bounds the work on the keys of one step of a scan.
	stepTimeout = 5 * time.Second
	// A sweep that meets moving slots is made up to maxSweeps times, with a pause
	// that grows by sweepPause each time: 4.5 seconds in all.
	maxSweeps  = 10
	sweepPause = 100 * time.Millisecond
)

// sweep visits every master. A key that moves between two masters can slip past
// both visits, so only a sweep during which no slot moved counts.
func (s *Store) sweep(ctx context.Context, visit func(context.Context, routing.Master) error) error {
	for sweeps := 1; ; sweeps++ {
		err := s.router.Sweep(ctx, visit)
		if sweeps == maxSweeps || !errors.Is(err, routing.ErrSlotsMoved) || !pause.For(ctx, time.Duration(sweeps)*sweepPause) {
			return err
		}
	}
}

// walk scans every master for the keys that have one of the starts, a step at a time.
func (s *Store) walk(ctx context.Context, visit func(redisKeys []string) error, starts ...string) error {
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		for _, start := range starts {
			if err := scan(ctx, m, startingWith(start), "", visit); err != nil {
				return err
			}
		}
		return nil
	})
}

// scan calls visit with the keys of a master that match a pattern, and are of a Redis
// type unless that is "". A step may have none.
func scan(ctx context.Context, m routing.Master, pattern, redisType string, visit func(keys []string) error) error {
	for cursor := uint64(0); ; {
		keys, next, err := m.Client.ScanType(ctx, cursor, pattern, scanCount, redisType).Result()
		if err == nil {
			err = visit(keys)
		}
		if cursor = next; err != nil || cursor == 0 {
			return err
		}
	}
}

// unlink removes the unwanted ones of the keys that match a pattern.
func (s *Store) unlink(ctx context.Context, group, pattern string, unwanted func(redisKey string) bool) error {
	defer s.stats.outdated.Store(true)
	return incomplete(s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		return scan(ctx, m, pattern, "", func(keys []string) error {
			keys = slices.DeleteFunc(keys, func(key string) bool { return !unwanted(key) })
			return s.onEach(ctx, group, keys, func(c *routing.Batch, _ string) { c.Command("UNLINK", 0) }, nil)
		})
	}))
}

// incomplete words the error of a scan.
func incomplete(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: the scan may have missed items: %w", store.ErrUnavailable, err)
}

// onEach makes one call for each key, which may run twice. read gets the answers.
func (s *Store) onEach(ctx context.Context, group string, keys []string, ask func(c *routing.Batch, key string), read func(key string, answer []routing.Value)) error {
	calls := routing.Batch{Timeout: stepTime(ctx), Group: group}
	for _, key := range keys {
		calls.Read(key, nil)
		ask(&calls, key)
		calls.Expect(0) // Taken for a value of unknown size, it would wait for the others.
	}
	s.router.Do(&calls)
	for i, key := range keys {
		reply := calls.Reply(i)
		if reply.Outcome != routing.Answered {
			return reply.Err
		}
		if read != nil {
			read(key, reply.Values)
		}
	}
	return nil
}

func startingWith(prefix string) (pattern string) { return literal.Replace(prefix) + "*" }

// literal takes the meaning from the characters that have one in a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// stepTime is how long one step of a scan may take.
func stepTime(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(max(time.Until(deadline), time.Millisecond), stepTimeout)
	}
	return stepTimeout
}
