package routing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// hedgeAfter is how long a source may be silent before the next is asked too.
	hedgeAfter = 100 * time.Millisecond
	// trustFor is how long the last layout outweighs those that contradict it. If
	// nothing has confirmed it by then, the deployment must have been set up anew.
	trustFor = 10 * time.Second
)

// layout is one server's account of which master has which slots.
type layout struct {
	mode   string
	ranges []slotRange
	peers  []string // other servers that could give one
	ids    []string // of a cluster's nodes
	epoch  uint64   // of a Sentinel's configuration
}

// source is a server that can be asked for a layout.
type source struct {
	addr           string
	data, sentinel *redis.Client // the same server, with either login
	busy           atomic.Bool   // a question is open, so another would only add a connection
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
	f := &finder{router: r}
	if r.target.masterName != "" {
		f.last.mode = modeSentinel
	}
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
			f.sources = append(f.sources, &source{
				addr: addr,
				// No database is selected, since the server may be a Sentinel.
				data:     redis.NewClient(t.options(addr, login{user: t.data.user, password: t.data.password})),
				sentinel: redis.NewClient(t.options(addr, t.sentinel)),
			})
		}
	}
}

func (s *source) close() { _, _ = s.data.Close(), s.sentinel.Close() }

func (f *finder) close() {
	for _, s := range f.sources {
		s.close()
	}
}

// finding is what came of asking a source.
type finding struct {
	layout *layout
	err    error
}

// find returns the first sound layout that any source gives.
func (f *finder) find() (*layout, error) {
	findings := make(chan finding, len(f.sources))
	var failure error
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
			if found.err == nil && f.accept(found.layout) {
				return found.layout, nil
			}
			failure = cmp.Or(failure, found.err)
		case <-hedge:
		case <-f.router.ctx.Done():
			return nil, errClosed
		}
	}
	return nil, cmp.Or(failure, errors.New("no Redis node gave a current answer"))
}

// askNext puts the question to the source whose turn it is, if that is free.
func (f *finder) askNext(findings chan<- finding) bool {
	s := f.sources[f.turn%len(f.sources)]
	f.turn++
	r, mode := f.router, f.last.mode
	return !s.busy.Swap(true) && r.spawn(func() {
		ctx, cancel := context.WithTimeout(r.ctx, connectTimeout)
		defer cancel()
		v, err := s.ask(ctx, r.target, mode)
		if err != nil {
			err = fmt.Errorf("redis %s: %w", s.addr, err)
		}
		s.busy.Store(false)
		findings <- finding{v, err}
	})
}

// accept adopts v, unless it comes from a Sentinel that lags, or from a node of
// another cluster.
func (f *finder) accept(v *layout) bool {
	known := func(id string) bool { return slices.Contains(f.last.ids, id) }
	foreign := len(f.last.ids) > 0 && !slices.ContainsFunc(v.ids, known)
	if (foreign || v.epoch < f.last.epoch) && time.Since(f.lastAt) < trustFor {
		return false
	}
	f.last, f.lastAt = *v, time.Now()
	f.setSources(v.peers)
	return true
}
