package redis

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/background"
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
	// wrongBy is how far from now a birth must be to come from a wrong clock, as
	// item.flushed and the scripts judge it.
	wrongBy = time.Second
	// maxLeads bounds the leads that are kept.
	maxLeads = 64
)

// clock is the gateway's idea of Redis's time, in Unix microseconds. It stamps
// what Redis cannot, and says what a flush's moment is to Redis. It starts as
// this machine's clock, and is corrected only as far as Redis proves it wrong.
type clock struct {
	router *routing.Router
	tasks  *background.Tasks
	epoch  time.Time
	atZero atomic.Int64 // the time at epoch
	node   atomic.Uint64
	// The last times that were handed out. Hashes have their own, since theirs may be from
	// before the first comparison with Redis's clock, and must not push those of compact
	// items ahead.
	lastHash, lastCompact atomic.Int64

	due   atomic.Int64  // the time since epoch of the next comparison
	known chan struct{} // closed after the first

	mu    sync.Mutex // held to close known, and to replace leads
	leads atomic.Pointer[[]lead]
}

// lead is a clock that is ahead of this one, and that stamps may have come from:
// this one before it stepped back, or one that a flush has pushed ahead.
type lead struct {
	atZero int64
	// until bounds that clock's readings: every gateway has corrected it by then.
	until int64
}

func (c *clock) start(router *routing.Router, tasks *background.Tasks) {
	c.router, c.tasks, c.epoch, c.known = router, tasks, time.Now(), make(chan struct{})
	c.atZero.Store(c.epoch.UnixMicro())
	c.node.Store(1 + rand.Uint64N(nodeNumbers-1))
	c.leads.Store(new([]lead))
}

// latestAt is no earlier than any stamp that was made by a moment. Unlike Redis's
// time, it does not step back.
func (c *clock) latestAt(moment time.Time) int64 {
	age := moment.Sub(c.epoch).Microseconds()
	latest := c.atZero.Load() + age
	for _, l := range *c.leads.Load() {
		latest = max(latest, min(l.atZero+age, l.until))
	}
	return latest
}

func (c *clock) noteLead(next lead) {
	c.mu.Lock()
	defer c.mu.Unlock()
	leads := slices.DeleteFunc(slices.Clone(*c.leads.Load()), func(l lead) bool {
		return l.atZero <= next.atZero && l.until <= next.until
	})
	if leads = append(leads, next); len(leads) > maxLeads {
		slices.SortFunc(leads, func(a, b lead) int { return cmp.Compare(b.until, a.until) })
		leads = leads[:maxLeads]
	}
	c.leads.Store(&leads)
}

// pass makes all further stamps later than cut.
func (c *clock) pass(cut int64) {
	for {
		if last := c.lastCompact.Load(); last >= cut || c.lastCompact.CompareAndSwap(last, cut) {
			return
		}
	}
}

// passWithOthers is pass for a cut that other gateways count on from too.
func (c *clock) passWithOthers(cut int64) {
	if c.pass(cut); cut > c.now() {
		c.noteLead(lead{cut - time.Since(c.epoch).Microseconds(), cut + wrongBy.Microseconds()})
	}
}

func (c *clock) isKnown() bool {
	select {
	case <-c.known:
		return true
	default:
		return false
	}
}

func (c *clock) now() int64 { return c.atZero.Load() + time.Since(c.epoch).Microseconds() }

// tick is now, made larger than the last tick.
func tick(last *atomic.Int64, now int64) uint64 {
	for {
		before := last.Load()
		if next := max(now, before+1); last.CompareAndSwap(before, next) {
			return uint64(next)
		}
	}
}

// hashCAS returns the CAS for a script that may not ask Redis the time.
func (c *clock) hashCAS(now int64) uint64 { return tick(&c.lastHash, now) }

// compactCAS returns a CAS that no gateway with another node number makes.
func (c *clock) compactCAS(now int64) uint64 {
	return tick(&c.lastCompact, now)*nodeNumbers + c.node.Load()
}

// follow has the clock compared with Redis's if that is due. It waits only for
// the first comparison, and no longer than patience.
func (c *clock) follow(patience time.Duration) { c.followAt(time.Since(c.epoch), patience) }

// followAt is follow for a caller that has just read the time since the epoch.
func (c *clock) followAt(age, patience time.Duration) (waited time.Duration) {
	if due := c.due.Load(); age >= time.Duration(due) && c.due.CompareAndSwap(due, int64(age+followEvery)) {
		c.tasks.Go(c.compare)
	}
	if !c.isKnown() {
		select {
		case <-c.known:
		case <-c.tasks.Ctx.Done():
		case <-time.After(patience):
		}
		return time.Since(c.epoch) - age
	}
	return 0
}

// compare follows the master whose clock is furthest behind. So no stamp seems to
// any master to come from the future.
func (c *clock) compare() {
	ctx, cancel := context.WithTimeout(c.tasks.Ctx, followEvery/2)
	defer cancel()
	var mu sync.Mutex
	slowest := bounds{math.MaxInt64, math.MaxInt64}
	settle := func() {
		mu.Lock()
		defer mu.Unlock()
		if slowest.latest != math.MaxInt64 {
			c.correct(slowest)
		}
		c.markKnown()
	}
	early := time.AfterFunc(followEvery, settle)
	defer early.Stop()
	// A master that does not answer has no say.
	err := c.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		b, err := c.measure(ctx, m, samples)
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

func (c *clock) correct(b bounds) {
	old := c.atZero.Load()
	// Before the first comparison, a small lead may be that of a Redis that has
	// just stepped back. A large one is this machine's own error.
	if back := old - b.latest; back > 0 && (c.isKnown() || back < wrongBy.Microseconds()) {
		c.noteLead(lead{old, old + (time.Since(c.epoch) + 2*followEvery).Microseconds()})
	}
	c.atZero.Store(min(max(old, b.earliest), b.latest))
}

func (c *clock) markKnown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.isKnown() {
		close(c.known)
	}
}

// bounds holds what a master's clock read at the epoch.
type bounds struct{ earliest, latest int64 }

// measure asks a master for the time. It read its clock after each question was
// sent, and before the answer came.
func (c *clock) measure(ctx context.Context, m routing.Master, questions int) (bounds, error) {
	b := bounds{math.MinInt64, math.MaxInt64}
	for range questions {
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

// latestZero returns the latest time that a master's clock can have shown at c.epoch. A
// master that does not tell its time is taken to agree with this clock.
func (c *clock) latestZero(ctx context.Context, m routing.Master, questions int) (int64, error) {
	b, err := c.measure(ctx, m, questions)
	if refusal.Is(err) {
		return c.atZero.Load(), nil
	}
	return b.latest, err
}
