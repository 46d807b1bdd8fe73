package control

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// workload repeats jobs until it is stopped. Any error fails the test.
type workload struct {
	t      *testing.T
	rounds []*atomic.Int64
	jobs   sync.WaitGroup
	ended  atomic.Bool
}

func (w *workload) stop() {
	w.ended.Store(true)
	w.jobs.Wait()
}

func (w *workload) repeat(job func(round int64) error) {
	rounds := new(atomic.Int64)
	w.rounds = append(w.rounds, rounds)
	w.jobs.Go(func() {
		for !w.ended.Load() && !w.t.Failed() {
			began := time.Now()
			if err := job(rounds.Load()); err != nil {
				w.t.Error(err)
			}
			rounds.Add(1)
			// The quick jobs would otherwise starve the slow ones, whose calls have time limits.
			time.Sleep(max(100*time.Millisecond, time.Since(began)))
		}
	})
}

// survives waits until each job has begun and ended a round since a step.
func (w *workload) survives(step string) {
	w.t.Helper()
	var before []int64
	for _, rounds := range w.rounds {
		before = append(before, rounds.Load())
	}
	for i, rounds := range w.rounds {
		harness.Eventually(w.t, step, func() error {
			if rounds.Load() < before[i]+2 && !w.t.Failed() {
				return fmt.Errorf("job %d is stuck", i)
			}
			return nil
		})
	}
	if w.t.Failed() {
		w.t.Fatal("after: ", step)
	}
}
