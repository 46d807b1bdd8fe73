package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/store"
)

const (
	copiers  = 4
	copyKeys = 256 // in one batch
	// maxFailuresInARow ends a copy that gets nowhere.
	maxFailuresInARow = 10_000
	// maxPasses bounds the listings of a server that may leave items out.
	maxPasses = 4
)

// Tally counts the keys of a copy by what became of them.
type Tally struct {
	// Expected is about how many keys the pool has, and Listed how many of them
	// it has named so far.
	Expected, Listed uint64

	Copied uint64
	// Present keys were in Redis already. Gone ones had expired or been written by
	// their turn. Misplaced ones were on a server that is not theirs.
	Present, Gone, Misplaced uint64
	// Stranded counts those of the Misplaced that neither their own server nor Redis
	// has. StrandedGroup names them if they are a group with another placement.
	Stranded      uint64
	StrandedGroup string
	Failed        uint64
	FirstFailure  error
	// Inexact says that a server may have left out items that were in use.
	Inexact bool
}

// CopyOptions are the terms of a Copy.
type CopyOptions struct {
	// Terms returns the terms of a batch in the namespace, as clients have them now.
	Terms func() store.Batch
	// Rate bounds the keys a second. 0 is no bound.
	Rate int
	// Progress is called with each change, by one goroutine at a time.
	Progress func(Tally)
}

// copier is one run of Copy.
type copier struct {
	*move
	options CopyOptions

	mu     sync.Mutex
	tally  Tally
	strays placement.Strays
	inARow int
}

// Copy pulls every item of the old pool that Redis lacks. An item that fails is
// counted, and the rest go on. An error means that the copy stopped early.
func (s *Store) Copy(ctx context.Context, namespace string, options CopyOptions) (Tally, error) {
	m := s.find(namespace)
	if m == nil || m.turnstile.stage() != Warming {
		return Tally{}, ErrStage
	}
	tally, err := m.copyOnce(ctx, options)
	// Each further pass finds some of what the last left out, until one finds nothing.
	options.Progress = nil
	for pass := 1; err == nil && tally.Inexact && tally.Failed == 0 && pass < maxPasses; pass++ {
		var more Tally
		more, err = m.copyOnce(ctx, options)
		tally.Copied, tally.Failed, tally.FirstFailure, tally.Inexact = tally.Copied+more.Copied, more.Failed, more.FirstFailure, more.Copied > 0
	}
	return tally, err
}

func (m *move) copyOnce(ctx context.Context, options CopyOptions) (Tally, error) {
	c := &copier{move: m, options: options}
	listings, err := m.listAll(ctx, func(listed, expected uint64) {
		c.update(func(t *Tally) { t.Listed, t.Expected = listed, expected })
	})
	defer closeAll(listings)
	if err != nil {
		return c.tally, fmt.Errorf("cannot list the pool's keys: %w", err)
	}
	c.tally.Inexact = slices.ContainsFunc(listings, func(l *memcache.Listing) bool { return l != nil && l.Inexact })

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(copiers)
	err = c.feed(ctx, listings, func(server int, keys []memcache.Listed) {
		group.Go(func() error {
			return c.within(ctx, Warming, func(e *errand) error { return c.copy(e, server, keys) })
		})
	})
	err = cmp.Or(group.Wait(), err)
	c.tally.StrandedGroup = c.strays.Group(len(listings))
	return c.tally, err
}

func (c *copier) update(change func(*Tally)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if change(&c.tally); c.options.Progress != nil {
		c.options.Progress(c.tally)
	}
}

// pace returns how many keys to take at a time, and what to wait on before.
func (c *copier) pace() (int, *rate.Limiter) {
	step, limit := copyKeys, rate.Inf
	if perSecond := c.options.Rate; perSecond > 0 {
		step, limit = min(max(perSecond/10, 1), copyKeys), rate.Limit(perSecond)
	}
	return step, rate.NewLimiter(limit, step)
}

// feed takes the servers in turn, which spreads the load over them.
func (c *copier) feed(ctx context.Context, listings []*memcache.Listing, emit func(int, []memcache.Listed)) error {
	step, limiter := c.pace()
	for more := true; more; {
		more = false
		for server, listing := range listings {
			if listing == nil {
				continue
			}
			keys, err := listing.Next(step)
			if err == nil {
				err = limiter.WaitN(ctx, len(keys))
			}
			if err != nil {
				return err
			}
			for more = more || len(keys) > 0; len(keys) > 0; {
				n := fitting(keys)
				emit(server, keys[:n])
				keys = keys[n:]
			}
		}
	}
	return nil
}

// fitting returns how many of keys one pull takes, so that a batch of large values
// does not outlast its time.
func fitting(keys []memcache.Listed) (n int) {
	for size := 0; n < len(keys) && size < carryBytes; n++ {
		size += keys[n].Size
	}
	return n
}

// within runs f if the move is in the stage want. It enters the turnstile as a client's
// batch does, so a change of stage waits only for this call, and not for the whole copy.
func (c *copier) within(ctx context.Context, want Stage, f func(*errand) error) error {
	stage, err := c.turnstile.await(ctx)
	if err != nil {
		return ctx.Err()
	}
	if stage != None {
		defer c.turnstile.leave()
	}
	if stage != want {
		return ErrStage
	}
	b := c.options.Terms()
	e := c.newErrand(&b, time.Now().Add(2*cmp.Or(b.Timeout, store.DefaultTimeout)))
	defer e.done()
	return f(e)
}

func (c *copier) copy(e *errand, server int, listed []memcache.Listed) (err error) {
	var gone uint64
	var misplaced [][]byte
	for _, l := range listed {
		switch name := []byte(l.Key); {
		case l.Err != nil:
			e.keys = append(e.keys, key{name: name, err: l.Err})
		case c.place(name) != server:
			misplaced = append(misplaced, name)
		case !c.old.MayHold(name):
			gone++
		default:
			e.keys = append(e.keys, key{name: name, atSource: true, size: l.Size, told: true, expires: l.Expires})
		}
	}
	e.carry(pull{}, 0)
	stranded := e.nowhere(misplaced)
	c.update(func(t *Tally) {
		t.Misplaced, t.Stranded, t.Gone = t.Misplaced+uint64(len(misplaced)), t.Stranded+uint64(len(stranded)), t.Gone+gone
		if len(c.plan.Servers) > 1 {
			for i := range e.keys {
				c.strays.Add(e.keys[i].name, false)
			}
			for _, name := range stranded {
				c.strays.Add(name, true)
			}
		}
		err = c.count(e.keys)
	})
	return err
}

// nowhere returns those of the keys that were found neither on their own server
// nor in Redis. Items move from there to here, so it looks in that order.
func (e *errand) nowhere(names [][]byte) [][]byte {
	for _, look := range []func(){e.onOld, func() { e.onRedis(e.share()) }} {
		e.begin()
		for i, name := range names {
			e.add(i, store.Op{Verb: store.Get, Key: name, Options: store.NoBump})
		}
		look()
		names = nil
		for _, op := range e.aside.Ops {
			if op.Result.Status != store.OK {
				names = append(names, op.Key)
			}
		}
	}
	return names
}

// count needs the mutex. It returns an error if the copy must stop.
func (c *copier) count(keys []key) error {
	t := &c.tally
	for _, k := range keys {
		if k.err != nil {
			t.Failed++
			if t.FirstFailure == nil {
				t.FirstFailure = fmt.Errorf("%.100q: %w", k.name, k.err)
			}
			if c.inARow++; c.inARow >= maxFailuresInARow || errors.Is(k.err, store.ErrOutOfMemory) {
				return fmt.Errorf("stopped after %d failed items, the last because: %w", t.Failed, k.err)
			}
			continue
		}
		c.inARow = 0
		*[...]*uint64{copied: &t.Copied, present: &t.Present, absent: &t.Gone}[k.fate]++
	}
	return nil
}
