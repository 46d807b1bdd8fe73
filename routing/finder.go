package routing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// hedgeAfter is how long a source may be silent before the next is asked too.
	hedgeAfter = 100 * time.Millisecond
	// trustFor is how long the last layout outweighs those that contradict it. If
	// nothing has confirmed it by then, the deployment may have been set up anew.
	trustFor = 10 * time.Second
)

// layout is one server's account of which master has which slots.
type layout struct {
	mode   string
	ranges []slotRange
	peers  []string // other servers that could give one
	ids    []string // of a cluster's nodes, or of the Sentinels and their master
	epoch  uint64   // of a Sentinel's configuration
	runID  string   // of a single server, if it tells
}

// overlap reports whether two lists of ids are of the same deployment. Nodes
// come and go, but never all between two questions.
func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(id string) bool { return slices.Contains(b, id) })
}

// finder asks the seeds, and every server learned from them, in turn. So a dead
// seed does not matter, and a node with a stale layout is not believed for long.
// It belongs to the goroutine followTopology.
type finder struct {
	router  *Router
	sources []*source
	turn    int
	last    layout
	lastAt  time.Time
}

func newFinder(r *Router) *finder {
	f := &finder{router: r, last: layout{mode: r.target.mode}}
	f.setSources(nil)
	return f
}

// setSources makes the sources the seeds and the given peers.
func (f *finder) setSources(peers []string) {
	t := f.router.target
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

func (f *finder) close() {
	for _, s := range f.sources {
		s.close()
	}
}

// finding is what came of asking a source.
type finding struct {
	from   *source
	layout *layout
	err    error
}

// find returns the first layout that any source gives and that follows from the
// last. Only if none does may the seeds introduce another deployment.
func (f *finder) find() (*layout, error) {
	findings := make(chan finding, len(f.sources))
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
		case <-f.router.ctx.Done():
			return nil, errClosed
		}
	}
	if next := f.successor(rivals); next != nil {
		f.router.log.Warn("the Redis URL leads to another deployment than before; using that from now on", "peers", next.peers)
		return f.adopt(next), nil
	}
	return nil, cmp.Or(doubt, failure, errors.New("no Redis node gave a current answer"))
}

// askNext puts the question to the source whose turn it is, if that is free.
func (f *finder) askNext(findings chan<- finding) bool {
	s := f.sources[f.turn%len(f.sources)]
	f.turn++
	r, mode := f.router, f.last.mode
	return !s.busy.Swap(true) && r.spawn(func() {
		ctx, cancel := context.WithTimeout(r.ctx, connectTimeout)
		defer cancel()
		told, err := s.ask(ctx, mode)
		if err != nil {
			err = fmt.Errorf("redis %s: %w", s.addr, err)
		}
		s.busy.Store(false)
		findings <- finding{s, told, err}
	})
}

// judge says why a layout does not follow from the last, or returns nil. It logs
// a source that has turned foreign.
func (f *finder) judge(found finding) error {
	s, told := found.from, found.layout
	// A Sentinel that restarts from a fresh file, along with its master, keeps
	// nothing but their addresses.
	vouched := len(f.last.ids) == 0 || told.mode == modeSentinel && s.seed && slices.Equal(told.ranges, f.last.ranges)
	foreign := !vouched && !overlap(told.ids, f.last.ids)
	if foreign && !s.foreign {
		f.router.log.Warn("ignoring a Redis node of another deployment", "node", s.addr)
	}
	switch s.foreign = foreign; {
	case foreign:
		return errForeign
	case told.epoch < f.last.epoch:
		return errors.New("a Sentinel with an older configuration than the last")
	}
	return nil
}

// successor returns the layout among rivals that replaces one which nothing has
// confirmed for long, or nil. One reused address must not do that, so more than
// half of the seeds have to lead to a new cluster.
func (f *finder) successor(rivals []finding) *layout {
	if time.Since(f.lastAt) < trustFor {
		return nil
	}
	for _, candidate := range rivals {
		seeds := 0
		for _, other := range rivals {
			if other.from.seed && overlap(candidate.layout.ids, other.layout.ids) {
				seeds++
			}
		}
		if !candidate.from.foreign || candidate.from.seed && 2*seeds > len(f.router.target.seeds) {
			return candidate.layout
		}
	}
	return nil
}

func (f *finder) adopt(next *layout) *layout {
	f.last, f.lastAt = *next, time.Now()
	f.setSources(next.peers)
	return next
}
