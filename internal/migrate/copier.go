package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/store"
)

const (
	copiers  = 4
	copyKeys = 256 // in one batch
	// maxFailuresInARow ends a copy that gets nowhere.
	maxFailuresInARow = 10_000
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

// copier is one run of Copy, CopyBack or Convert. It carries a few batches at a time.
type copier struct {
	*move
	options CopyOptions
	stage   Stage
	rules   *sharing        // that it began under
	ctx     context.Context // ends with the first batch that must stop it
	batches *errgroup.Group
	pace    *rate.Limiter // whose burst is the keys of a batch

	mu     sync.Mutex
	tally  Tally
	inARow int
}

// copy calls feed, and waits for the batches that it starts.
func (s *Store) copy(ctx context.Context, namespace string, stage Stage, options CopyOptions, feed func(*copier) error) (Tally, error) {
	m := s.find(namespace)
	if m == nil || m.turnstile.stage() != stage {
		return Tally{}, ErrStage
	}
	c := &copier{move: m, options: options, stage: stage, rules: m.sharing.Load(), pace: rate.NewLimiter(rate.Inf, copyKeys)}
	if options.Rate > 0 {
		c.pace = rate.NewLimiter(rate.Limit(options.Rate), min(max(options.Rate/10, 1), copyKeys))
	}
	c.batches, c.ctx = errgroup.WithContext(ctx)
	c.batches.SetLimit(copiers)
	err := feed(c)
	err = cmp.Or(c.batches.Wait(), err)
	return c.tally, err
}

// start begins a batch of n keys, which work notes in its errand and carries. It enters the
// turnstile as a client's batch does, so a change of stage does not wait for the whole copy.
func (c *copier) start(n int, work func(*errand)) error {
	if err := c.pace.WaitN(c.ctx, n); err != nil {
		return err
	}
	c.batches.Go(func() error {
		stage, err := c.turnstile.await(c.ctx)
		if err != nil {
			return c.ctx.Err()
		}
		if stage != None {
			defer c.turnstile.leave()
		}
		if stage != c.stage || c.sharing.Load() != c.rules {
			return ErrStage
		}
		b := c.options.Terms()
		e := c.newErrand(&b, time.Now().Add(2*cmp.Or(b.Timeout, store.DefaultTimeout)))
		defer e.done()
		work(e)
		c.update(func(*Tally) { err = c.count(e.keys) })
		return err
	})
	return nil
}

func (c *copier) update(change func(*Tally)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if change(&c.tally); c.options.Progress != nil {
		c.options.Progress(c.tally)
	}
}

// count needs the mutex. It returns an error if the copy must stop.
func (c *copier) count(keys []key) error {
	t := &c.tally
	for i := range keys {
		k := &keys[i]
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
