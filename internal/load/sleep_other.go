//go:build !linux

package load

import (
	"context"
	"time"
)

// newSleeper returns a sleep that the end of ctx cuts short.
func newSleeper(ctx context.Context) (func(time.Duration), error) {
	timer := time.NewTimer(0)
	return func(d time.Duration) {
		timer.Reset(d)
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}, nil
}
