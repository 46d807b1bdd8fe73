package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// hedgeAfter is how long a source may be silent before the next is asked too.
	hedgeAfter = 100 * time.Millisecond
	// trustFor is how long the last Layout outweighs those that contradict it. If
	// nothing has confirmed it by then, the deployment may have been set up anew.
	trustFor = 10 * time.Second
	// canvassFor is how long the first Layout waits for the other seeds' accounts.
	canvassFor = 500 * time.Millisecond
)

var errNoAnswer = errors.New("no Redis node gave a current answer")

// Finder asks the seeds, and every server learned from them, in turn. So a dead
// seed does not matter, and a node with a stale layout is not believed for long.
// It belongs to one goroutine.
type Finder struct {
	target  *Target
	ctx     context.Context
	asking  sync.WaitGroup
	sources []*source
	turn    int
	last    Layout
	lastAt  time.Time
}

// NewFinder returns a Finder that works until ctx ends.
func NewFinder(ctx context.Context, t *Target) *Finder {
	f := &Finder{target: t, ctx: ctx, last: Layout{Mode: t.mode}}
	f.setSources(nil)
	return f
}

// setSources makes the sources the seeds and the given peers.
func (f *Finder) setSources(peers []string) {
	t := f.target
	addrs := slices.Concat(t.seeds, peers)
	f.sources = slices.DeleteFunc(f.sources, func(s *source) bool {
		gone := !slices.Contains(addrs, s.addr)
		if gone {
			s.close()
		}
		return gone
	})
	for _, addr := range addrs {
		if !slices.ContainsFunc(f.sources, func(s *source) bool { return s.addr == addr }) {
			f.sources = append(f.sources, newSource(t, addr))
		}
	}
}

// Close ends the connections, and waits for the open questions.
func (f *Finder) Close() {
	for _, s := range f.sources {
		s.close()
	}
	f.asking.Wait()
}

// finding is what came of asking a source.
type finding struct {
	from   *source
	layout *Layout
	err    error
}

// Find returns the first layout that any source gives and that follows from the
// last. Only if none does may the seeds introduce another deployment.
func (f *Finder) Find() (*Layout, error) {
	findings := make(chan finding, len(f.sources))
	if f.lastAt.IsZero() {
		return f.findFirst(findings)
	}
	var failure, doubt error
	var rivals []finding
	for unasked, open := len(f.sources), 0; unasked > 0 || open > 0; {
		var hedge <-chan time.Time
		if unasked > 0 {
			unasked--
			if !f.askNext(findings) {
				continue
			}
			open++
			hedge = time.After(hedgeAfter)
		}
		select {
		case found := <-findings:
			open--
			if found.err != nil {
				failure = cmp.Or(failure, found.err)
			} else if err := f.judge(found); err != nil {
				doubt, rivals = fmt.Errorf("redis %s: %w", found.from.addr, err), append(rivals, found)
			} else {
				return f.adopt(found.layout), nil
			}
		case <-hedge:
		case <-f.ctx.Done():
			return nil, f.ctx.Err()
		}
	}
	if next := f.successor(rivals); next != nil {
		f.target.Log.Warn("the Redis URL leads to another deployment than before; using that from now on", "peers", next.peers)
		return f.adopt(next), nil
	}
	return nil, cmp.Or(doubt, failure, errNoAnswer)
}

// findFirst asks all seeds at once. With no last layout to judge by, they must be of
// one kind, and the Sentinel with the newest configuration is believed.
func (f *Finder) findFirst(findings chan finding) (*Layout, error) {
	open := 0
	for range f.sources {
		if f.askNext(findings) {
			open++
		}
	}
	var best finding
	var failure error
	var enough <-chan time.Time
	for ; open > 0; open-- {
		select {
		case found := <-findings:
			switch {
			case errors.Is(found.err, errSeveral):
				return nil, found.err
			case found.err != nil:
				failure = cmp.Or(failure, found.err)
			case best.layout == nil:
				best, enough = found, time.After(canvassFor)
			case best.layout.Mode != found.layout.Mode:
				return nil, fmt.Errorf("redis %s is a %s node and %s a %s node; name only one deployment",
					best.from.addr, best.layout.Mode, found.from.addr, found.layout.Mode)
			case found.layout.epoch > best.layout.epoch:
				best = found
			}
		case <-enough:
			open = 0
		case <-f.ctx.Done():
			return nil, f.ctx.Err()
		}
	}
	if best.layout == nil {
		return nil, cmp.Or(failure, errNoAnswer)
	}
	return f.adopt(best.layout), nil
}

// askNext puts the question to the source whose turn it is, if that is free.
func (f *Finder) askNext(findings chan<- finding) bool {
	s := f.sources[f.turn%len(f.sources)]
	f.turn++
	if s.busy.Swap(true) {
		return false
	}
	last := f.last
	f.asking.Go(func() {
		ctx, cancel := context.WithTimeout(f.ctx, ConnectTimeout)
		defer cancel()
		told, err := s.ask(ctx, &last)
		if err != nil {
			err = fmt.Errorf("redis %s: %w", s.addr, err)
		}
		s.busy.Store(false)
		findings <- finding{s, told, err}
	})
	return true
}

// judge says why a layout does not follow from the last, or returns nil. It logs
// a source that has turned foreign.
func (f *Finder) judge(found finding) error {
	s, told := found.from, found.layout
	// A Sentinel that restarts from a fresh file keeps no id and no epoch. It is
	// ours if it names our master, or a replica of it that has been promoted.
	moved := told.Mode == Sentinel && !slices.Equal(told.Ranges, f.last.Ranges)
	promoted := moved && told.parent != "" && told.parent == f.last.history
	vouched := len(f.last.IDs) == 0 || promoted || told.Mode == Sentinel && s.seed && !moved
	foreign := !vouched && !Overlap(told.IDs, f.last.IDs)
	if foreign && !s.foreign {
		f.target.Log.Warn("ignoring a Redis node of another deployment", "node", s.addr)
	}
	switch s.foreign = foreign; {
	case foreign:
		return errForeign
	case moved && !promoted && told.epoch <= f.last.epoch && (f.last.epoch > 0 || f.last.history != ""):
		return errors.New("a Sentinel that names another master, and has no newer configuration")
	}
	return nil
}

// successor returns the layout among rivals that replaces one which nothing has
// confirmed for long, or nil. One reused address must not do that, so more than
// half of the seeds have to lead to a new cluster.
func (f *Finder) successor(rivals []finding) *Layout {
	if time.Since(f.lastAt) < trustFor {
		return nil
	}
	for _, candidate := range rivals {
		seeds := 0
		for _, other := range rivals {
			if other.from.seed && Overlap(candidate.layout.IDs, other.layout.IDs) {
				seeds++
			}
		}
		if !candidate.from.foreign || candidate.from.seed && 2*seeds > len(f.target.seeds) {
			return candidate.layout
		}
	}
	return nil
}

func (f *Finder) adopt(next *Layout) *Layout {
	f.last, f.lastAt = *next, time.Now()
	f.target.found.Store(next)
	f.setSources(next.peers)
	return next
}
