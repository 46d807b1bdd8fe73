package rules

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestFlushesThatWaitShareOneRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var turns Turns
		var flushes sync.WaitGroup
		var removals []time.Time
		var last time.Time
		for range 50 {
			time.Sleep(time.Millisecond)
			moment := time.Now()
			last = moment
			flushes.Go(func() {
				err := turns.Run(t.Context(), "shop", moment, func(_ context.Context, cut time.Time) error {
					removals = append(removals, cut)
					time.Sleep(time.Minute)
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		another := errors.New("another namespace has its own turn")
		err := turns.Run(t.Context(), "blog", last, func(context.Context, time.Time) error { return another })
		if !errors.Is(err, another) || !time.Now().Equal(last) {
			t.Errorf("after %v: %v", time.Since(last), err)
		}
		flushes.Wait()
		if len(removals) != 2 || !removals[1].Equal(last) || len(turns.by) != 0 {
			t.Errorf("the removals were %v, and the last flush came at %v", removals, last)
		}
	})
}
