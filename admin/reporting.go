package admin

import (
	"context"
	"errors"
	"time"
)

// reporting runs work, and calls report from this goroutine meanwhile, so that a slow
// caller holds up no batch. An error from report ends the work.
func (s *service) reporting(ctx context.Context, report func() error, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- work(ctx) }()
	ticker := time.NewTicker(progressEvery)
	defer ticker.Stop()
	var stop error
	for stop == nil {
		select {
		case err := <-done:
			return err
		case <-s.stopped:
			stop = errors.New("the gateway is stopping; run the command again on another")
		case <-ticker.C:
			stop = report()
		}
	}
	cancel()
	<-done //nolint:errcheck // It ends because of the cancel, whose cause is stop.
	return stop
}
