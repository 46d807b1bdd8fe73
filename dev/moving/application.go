package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

const workersPerInstance = 3

// application keeps the rows of a database in a cache. It knows what each key
// must hold, so it notices every stale value and every lost item.
type application struct {
	rows      []row
	instances [2]atomic.Pointer[memcache.Client]

	mu   sync.Mutex
	seen tally
}

type row struct {
	sync.Mutex
	version int
	cached  bool
}

// tally counts requests. A read that misses is lost if its item was in the cache.
type tally struct {
	hits, misses, writes int
	lost, stale, failed  int
}

func (t *tally) add(more tally) {
	t.hits, t.misses, t.writes = t.hits+more.hits, t.misses+more.misses, t.writes+more.writes
	t.lost, t.stale, t.failed = t.lost+more.lost, t.stale+more.stale, t.failed+more.failed
}

func (t tally) String() string {
	return fmt.Sprintf("%6d requests, hit ratio %.1f%%, %d lost, %d stale, %d failed",
		t.hits+t.misses+t.writes, 100*float64(t.hits)/float64(max(t.hits+t.misses, 1)), t.lost, t.stale, t.failed)
}

// newApplication returns an application whose cache is full.
func newApplication(keys int, servers []string) *application {
	a := &application{rows: make([]row, keys)}
	for i := range a.instances {
		a.point(i, servers)
	}
	for i := range a.rows {
		a.seen.failed += a.write(a.instances[0].Load(), i).failed
	}
	return a
}

// point gives one instance other servers, as a new configuration would.
func (a *application) point(instance int, servers []string) {
	client := memcache.New(servers...)
	client.Timeout, client.MaxIdleConns = harness.Patience, workersPerInstance
	if before := a.instances[instance].Swap(client); before != nil {
		_ = before.Close() // It closes only idle connections.
	}
}

// start runs the application until stop is called.
func (a *application) start(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for w := range len(a.instances) * workersPerInstance {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(w)))
			for ctx.Err() == nil {
				// Low rows are the popular ones, and many rows are never asked for.
				i := random.IntN(1 + random.IntN(len(a.rows)))
				seen := a.serve(a.instances[w%len(a.instances)].Load(), i, random.IntN(100))
				a.mu.Lock()
				a.seen.add(seen)
				a.mu.Unlock()
			}
		})
	}
	return func() { cancel(); workers.Wait() }
}

// take returns what was seen since its last call.
func (a *application) take() (seen tally) {
	a.mu.Lock()
	defer a.mu.Unlock()
	seen, a.seen = a.seen, tally{}
	return seen
}

func key(row int) string { return "row:" + strconv.Itoa(row) }

// serve makes one request. Of a hundred, 8 update the row and its item, 2 update
// the row and delete its item, and the rest read.
func (a *application) serve(cache *memcache.Client, i, percentile int) tally {
	r := &a.rows[i]
	r.Lock()
	defer r.Unlock()
	switch {
	case percentile < 8:
		r.version++
		return a.write(cache, i)
	case percentile < 10:
		r.version, r.cached = r.version+1, false
		if err := cache.Delete(key(i)); err != nil && !errors.Is(err, memcache.ErrCacheMiss) {
			return tally{writes: 1, failed: 1}
		}
		return tally{writes: 1}
	}

	switch item, err := cache.Get(key(i)); {
	case errors.Is(err, memcache.ErrCacheMiss):
		seen := tally{misses: 1}
		if r.cached {
			seen.lost = 1
		}
		seen.add(a.write(cache, i))
		return seen
	case err != nil:
		return tally{misses: 1, failed: 1}
	case string(item.Value) != strconv.Itoa(r.version):
		return tally{hits: 1, stale: 1}
	}
	return tally{hits: 1}
}

func (a *application) write(cache *memcache.Client, i int) tally {
	r := &a.rows[i]
	r.cached = cache.Set(&memcache.Item{Key: key(i), Value: []byte(strconv.Itoa(r.version)), Expiration: 3600}) == nil
	if !r.cached {
		return tally{writes: 1, failed: 1}
	}
	return tally{writes: 1}
}
