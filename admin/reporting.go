package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/redcouch/redcouch/admin/internal/datadir"
	"github.com/redcouch/redcouch/internal/pause"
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
		case <-s.life.Done():
			stop = errors.New("the gateway is stopping; run the command again on another")
		case <-ticker.C:
			stop = report()
		}
	}
	cancel()
	<-done //nolint:errcheck,nolintlint // It ends because of the cancel, whose cause is stop.
	return stop
}

// keepSaved writes a file of the data folder now and then, and a last time when the node stops.
func keepSaved[T any](s *service, dir *datadir.Dir, name string, every time.Duration, contents func() T) {
	s.tasks.Go(func() {
		var saved []byte
		for running := true; running; {
			running = pause.For(s.life, every)
			now, err := json.Marshal(contents())
			if err == nil && !bytes.Equal(now, saved) {
				err = dir.Write(name, now)
			}
			if saved = now; err != nil { // The snapshot's own error tells of a folder that cannot be written.
				saved = nil
				s.log.Debug("cannot save a file", "file", name, "error", err)
			}
		}
	})
}
