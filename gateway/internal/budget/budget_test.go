package budget

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
)

func patiently(granted <-chan struct{}) { <-granted }

func TestHalfServedAccountsAllFinishNearTheLimit(t *testing.T) {
	const limit, step, steps = 100, 10, 8
	var b Budget
	b.SetLimit(limit)
	var accounts sync.WaitGroup
	for seed := range uint64(30) {
		accounts.Go(func() {
			a, random := b.Open(), rand.New(rand.NewPCG(seed, 0))
			for range 50 {
				n := 1 + random.IntN(steps)
				for range n {
					a.Take(step, patiently)
					if used, _ := b.Usage(); used > limit+step*steps {
						t.Errorf("%d bytes are in use", used)
					}
					runtime.Gosched()
				}
				a.Give(n * step)
			}
		})
	}
	accounts.Wait()
	if used, waiting := b.Usage(); used != 0 || waiting != 0 {
		t.Errorf("in the end %d bytes are in use and %d accounts wait", used, waiting)
	}
}

func TestWaiting(t *testing.T) {
	var b Budget
	b.SetLimit(10)
	debtor, other := b.Open(), b.Open()
	if debtor.TryTake(11) || !debtor.Take(11, nil) {
		t.Fatal("only Take may pass the limit")
	}
	if other.Take(1, func(<-chan struct{}) {}) {
		t.Error("two accounts passed the limit")
	}
	if !other.Take(1, func(<-chan struct{}) { b.SetLimit(12) }) {
		t.Error("a higher limit did not serve the waiter")
	}
	debtor.Close()
	if used, waiting := b.Usage(); used != 1 || waiting != 0 {
		t.Errorf("%d bytes are in use and %d accounts wait", used, waiting)
	}
}
