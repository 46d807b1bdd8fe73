package budget

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
)

func patiently(granted <-chan struct{}) { <-granted }

func TestHalfServedAccountsAllFinishNearTheLimit(t *testing.T) {
	const limit, step, steps = 100, 10, 8
	var b Budget
	b.SetLimit(limit, false)
	var accounts sync.WaitGroup
	for seed := range uint64(30) {
		accounts.Go(func() {
			a, random := b.Open(""), rand.New(rand.NewPCG(seed, 0))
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
	b.SetLimit(10, false)
	debtor, other := b.Open(""), b.Open("")
	if debtor.TryTake(11) || !debtor.Take(11, nil) {
		t.Fatal("only Take may pass the limit")
	}
	if other.Take(1, func(<-chan struct{}) {}) {
		t.Error("two accounts passed the limit")
	}
	if !other.Take(1, func(<-chan struct{}) { b.SetLimit(12, false) }) {
		t.Error("a higher limit did not serve the waiter")
	}
	debtor.Close()
	if used, waiting := b.Usage(); used != 1 || waiting != 0 {
		t.Errorf("%d bytes are in use and %d accounts wait", used, waiting)
	}
}

func impatiently(<-chan struct{}) {}

// hoard has accounts of a group take all that they can get without waiting.
func hoard(b *Budget, group string, each int) {
	for {
		if a := b.Open(group); !a.Take(each, impatiently) {
			return
		}
	}
}

func TestStalledGroupsLeaveRoom(t *testing.T) {
	const limit, each = 1 << 20, 40 << 10
	var b Budget
	b.SetLimit(limit, true)
	for hogs := 1; hogs <= 2*maxDebtors; hogs++ {
		hoard(&b, fmt.Sprint(hogs), each)
		a := b.Open("modest")
		if want := limit >> (hogs + 1); !a.TryTake(want) {
			t.Errorf("beside %d hogs, %d bytes are not free: %v", hogs, want, b.Held())
		}
		a.Close()
		if used, _ := b.Usage(); used > limit+maxDebtors*each {
			t.Errorf("%d hogs hold %d bytes", hogs, used)
		}
	}
}

func TestADebtOfAnySizeDelaysNoOtherGroup(t *testing.T) {
	var b Budget
	b.SetLimit(100, true)
	hoard(&b, "hog", 1000)
	if a := b.Open("other"); !a.TryTake(25) || !a.Take(1000, impatiently) {
		t.Errorf("the groups hold %v", b.Held())
	}
}

func TestGroupsAllFinishNearTheLimit(t *testing.T) {
	const limit, step, steps, groups = 200, 10, 8, 3 * maxDebtors
	var b Budget
	b.SetLimit(limit, true)
	var accounts sync.WaitGroup
	for seed := range uint64(40) {
		accounts.Go(func() {
			a, random := b.Open(""), rand.New(rand.NewPCG(seed, 0))
			defer a.Close()
			for range 50 {
				a.Join(fmt.Sprint(random.IntN(groups)))
				n := 1 + random.IntN(steps)
				for range n {
					a.Take(step, patiently)
					if used, _ := b.Usage(); used > limit+maxDebtors*step*steps {
						t.Errorf("%d bytes are in use", used)
					}
					runtime.Gosched()
				}
				a.Give(n * step)
			}
		})
	}
	accounts.Wait()
	if b.used != 0 || b.counted != 0 || b.debtors != 0 || len(b.groups) != 0 || len(b.queued) != 0 {
		t.Errorf("in the end: %+v", &b)
	}
}

func TestJoinMovesWhatIsHeld(t *testing.T) {
	var b Budget
	b.SetLimit(100, true)
	mover, stayer := b.Open("old"), b.Open("old")
	mover.Take(60, nil)
	if !stayer.Take(10, func(<-chan struct{}) { mover.Join("new") }) {
		t.Error("the waiter was not served when the debtor left")
	}
	if held := b.Held(); held["old"] != 10 || held["new"] != 60 {
		t.Errorf("the groups hold %v", held)
	}
}
