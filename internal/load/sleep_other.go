//go:build !linux

package load

import (
	"context"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

// newSleeper returns a sleep that the end of ctx cuts short.
func newSleeper(ctx context.Context) (func(time.Duration), error) {
	return func(d time.Duration) { pause.For(ctx, d) }, nil
}
