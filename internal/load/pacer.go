package load

import (
	"context"
	"time"
)

// scheduleSize bounds the due requests that wait for a connection. Those past
// it lose nothing, since their times follow from their numbers.
const scheduleSize = 4096

// pacer sends the time of each request once it has come.
type pacer struct {
	schedule chan time.Duration
	cancel   context.CancelFunc
}

func startPacer(ctx context.Context, c clock, rate float64, start, end time.Duration) (*pacer, error) {
	ctx, cancel := context.WithCancel(ctx)
	sleep, err := newSleeper(ctx)
	if err != nil {
		cancel()
		return nil, err
	}
	p := &pacer{make(chan time.Duration, scheduleSize), cancel}
	go func() {
		defer close(p.schedule)
		for i := 0.0; ctx.Err() == nil; i++ {
			due := min(start+time.Duration(i/rate*float64(time.Second)), end)
			if wait := due - c.now(); wait > 0 {
				sleep(wait)
			}
			if due == end {
				return
			}
			select {
			case p.schedule <- due:
			case <-ctx.Done():
			}
		}
	}()
	return p, nil
}

// stop returns once the pacer has ended.
func (p *pacer) stop() {
	p.cancel()
	for open := true; open; {
		_, open = <-p.schedule
	}
}
