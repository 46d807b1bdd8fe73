package redis

import (
	"context"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
)

const (
	// nodeNumbers is how many gateways can be told apart by their CAS.
	nodeNumbers = 1000
	// followEvery is how often a clock that is in use is compared with Redis's.
	followEvery = 10 * time.Second
	// firstAnswerWait is how long the other masters get once one has told its time.
	firstAnswerWait = 100 * time.Millisecond
	samples         = 4
)

// clock is the gateway's idea of Redis's time, in Unix microseconds. It stamps
// what Redis cannot, and says what a flush's moment is to Redis. It starts as
// this machine's clock, and is corrected only as far as Redis proves it wrong.
type clock struct {
	router *routing.Router
	epoch  time.Time
	atZero atomic.Int64 // the time at epoch
	node   atomic.Uint64
	// The last ticks. Those for hashes may be from before the first comparison,
	// and must not push the others ahead.
	lastHash, lastCompact atomic.Int64

	due   atomic.Int64  // the time since epoch of the next comparison
	known chan struct{} // closed after the first

	mu      sync.Mutex // orders the start of a comparison and close
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

func (c *clock) start(router *routing.Router) {
	c.router, c.epoch, c.known = router, time.Now(), make(chan struct{})
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.atZero.Store(c.epoch.UnixMicro())
	c.node.Store(1 + rand.Uint64N(nodeNumbers-1))
}

func (c *clock) close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.running.Wait()
}

func (c *clock) at(t time.Time) int64 { return c.atZero.Load() + t.Sub(c.epoch).Microseconds() }

func (c *clock) now() int64 { return c.atZero.Load() + time.Since(c.epoch).Microseconds() }

// tick is now, made larger than the last tick.
func (c *clock) tick(last *atomic.Int64) uint64 {
	now := c.now()
	for {
		before := last.Load()
		if next := max(now, before+1); last.CompareAndSwap(before, next) {
			return uint64(next)
		}
	}
}

// hashCAS returns the CAS for a script that may not ask Redis the time.
func (c *clock) hashCAS() uint64 { return c.tick(&c.lastHash) }

// compactCAS returns a CAS that no gateway with another node number makes.
func (c *clock) compactCAS() uint64 { return c.tick(&c.lastCompact)*nodeNumbers + c.node.Load() }

// follow has the clock compared with Redis's if that is due. It waits only for
// the first comparison, and no longer than patience.
func (c *clock) follow(patience time.Duration) {
	age := time.Since(c.epoch)
	if due := c.due.Load(); age >= time.Duration(due) && c.due.CompareAndSwap(due, int64(age+followEvery)) {
		c.mu.Lock()
		if c.ctx.Err() == nil {
			c.running.Go(c.compare)
		}
		c.mu.Unlock()
	}
	select {
	case <-c.known:
	default:
		select {
		case <-c.known:
		case <-c.ctx.Done():
		case <-time.After(patience):
		}
	}
}

// compare follows the master whose clock is furthest behind. So nothing that was
// written before a flush seems younger than it to any master.
func (c *clock) compare() {
	ctx, cancel := context.WithTimeout(c.ctx, followEvery/2)
	defer cancel()
	var mu sync.Mutex
	slowest := bounds{math.MaxInt64, math.MaxInt64}
	settle := func() {
		mu.Lock()
		defer mu.Unlock()
		if slowest.latest != math.MaxInt64 {
			c.atZero.Store(min(max(c.atZero.Load(), slowest.earliest), slowest.latest))
		}
		c.markKnown()
	}
	early := time.AfterFunc(followEvery, settle)
	defer early.Stop()
	// A master that does not answer has no say.
	err := c.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		b, err := c.measure(ctx, m)
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			slowest = bounds{min(slowest.earliest, b.earliest), min(slowest.latest, b.latest)}
			early.Reset(firstAnswerWait)
		}
		return err
	})
	settle()
	if err != nil && !refusal.Is(err) {
		c.due.Store(int64(time.Since(c.epoch) + followEvery/10))
	}
}

func (c *clock) markKnown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case <-c.known:
	default:
		close(c.known)
	}
}

// bounds holds what a master's clock read at the epoch.
type bounds struct{ earliest, latest int64 }

// measure asks a master for the time. It read its clock after each question was
// sent, and before the answer came.
func (c *clock) measure(ctx context.Context, m routing.Master) (bounds, error) {
	b := bounds{math.MinInt64, math.MaxInt64}
	for range samples {
		asked := time.Since(c.epoch)
		parts, err := m.Client.Do(ctx, "TIME").Int64Slice()
		if err == nil && len(parts) != 2 {
			err = errGarbled
		}
		if err != nil {
			return b, err
		}
		read := parts[0]*1e6 + parts[1]
		b.earliest = max(b.earliest, read-time.Since(c.epoch).Microseconds())
		b.latest = min(b.latest, read-asked.Microseconds())
	}
	return b, nil
}
