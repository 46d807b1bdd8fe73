package redis

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/routing"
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

// scan calls visit with the keys of a master that begin with prefix, a step at a time.
// A step may have none.
func scan(ctx context.Context, m routing.Master, prefix string, visit func(keys []string) error) error {
	return scanType(ctx, m, prefix, "", visit)
}

// scanType is scan for the keys of one Redis type, or with "" of any.
func scanType(ctx context.Context, m routing.Master, prefix, redisType string, visit func(keys []string) error) error {
	return scanFor(ctx, m, literal.Replace(prefix)+"*", redisType, visit)
}

// scanFor is scanType for the keys that match a pattern.
func scanFor(ctx context.Context, m routing.Master, pattern, redisType string, visit func(keys []string) error) error {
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

// literal takes the meaning from the characters that have one in a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// stepTime is how long one step of a scan may take.
func stepTime(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return min(max(time.Until(deadline), time.Millisecond), stepTimeout)
	}
	return stepTimeout
}
