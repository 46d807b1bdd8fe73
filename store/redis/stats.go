package redis

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

// statsAge is how long figures are reused, which bounds the load that clients
// can put on every master by asking for stats.
const statsAge = 250 * time.Millisecond

type statsCache struct {
	outdated atomic.Bool
	turn     chan struct{} // a lock on the rest that a caller can give up waiting for
	taken    time.Time
	stats    store.Stats
	err      error

	evictions, expired tally
}

// tally adds up a counter of the masters. It never falls, although theirs start
// again at a restart, and a failover brings another's.
type tally struct {
	sum  uint64
	last map[string]count // by master
	// begun says that a master which is met from now on has taken another's place.
	begun bool
}

type count struct {
	run string
	n   uint64
}

func (t *tally) add(master string, now count) {
	switch last, known := t.last[master]; {
	case !known && t.begun:
	case known && last.run == now.run && last.n <= now.n:
		t.sum += now.n - last.n
	default:
		t.sum += now.n
	}
	if t.last == nil {
		t.last = map[string]count{}
	}
	t.last[master] = now
}

// end follows a round, which was complete if every master of current answered.
func (t *tally) end(current []string, complete bool) uint64 {
	if complete {
		t.begun = true
		maps.DeleteFunc(t.last, func(master string, _ count) bool { return !slices.Contains(current, master) })
	}
	return t.sum
}

// Stats adds up what the masters report about themselves, so it includes the keys
// of other programs, and flushed items until they are removed. With an error, it covers the masters that answered.
func (s *Store) Stats(ctx context.Context) (store.Stats, error) {
	if s.closed.Load() {
		return store.Stats{}, rules.ErrClosed
	}
	cache := &s.stats
	select {
	case cache.turn <- struct{}{}:
		defer func() { <-cache.turn }()
	case <-ctx.Done():
		return store.Stats{Corrupt: s.corrupt.Load(), Misfits: s.misfits.Load()}, fmt.Errorf("%w: %w", store.ErrUnavailable, ctx.Err())
	}
	if cache.outdated.Swap(false) || time.Since(cache.taken) > statsAge {
		cache.stats, cache.err = s.askMasters(ctx)
		cache.taken = time.Now()
	}
	cache.stats.Corrupt, cache.stats.Misfits = s.corrupt.Load(), s.misfits.Load()
	return cache.stats, cache.err
}

func (s *Store) askMasters(ctx context.Context) (store.Stats, error) {
	ctx, cancel := context.WithTimeout(ctx, store.DefaultTimeout)
	defer cancel()
	var (
		mu        sync.Mutex
		total     store.Stats
		unbounded bool
		masters   []string
	)
	err := s.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		keys, err := m.Client.DBSize(ctx).Uint64()
		if err != nil {
			return err
		}
		keys -= min(keys, s.marksOn(ctx, m))
		info := m.Client.InfoMap(ctx)
		figure := func(section, name string) uint64 {
			return decimal([]byte(info.Item(section, name)), math.MaxUint64, 0)
		}
		mu.Lock()
		defer mu.Unlock()
		total.Items += keys
		total.Bytes += figure("Memory", "used_memory")
		total.MaxBytes += figure("Memory", "maxmemory")
		if masters = append(masters, m.Addr); info.Err() == nil {
			run := info.Item("Server", "run_id")
			s.stats.evictions.add(m.Addr, count{run, figure("Stats", "evicted_keys")})
			s.stats.expired.add(m.Addr, count{run, figure("Stats", "expired_keys")})
		}
		unbounded = unbounded || figure("Memory", "maxmemory") == 0
		if refusal.Lasting(info.Err()) {
			return nil // Some services hide INFO, and serve all the same.
		}
		return info.Err()
	})
	total.Evictions, total.Expired = s.stats.evictions.end(masters, err == nil), s.stats.expired.end(masters, err == nil)
	if unbounded {
		total.MaxBytes = 0
	}
	if err != nil {
		return total, fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	return total, nil
}

// marksOn counts the keys on a master that gateways keep about themselves. One
// that it cannot ask about counts as an item.
func (s *Store) marksOn(ctx context.Context, m routing.Master) (marks uint64) {
	pipeline := m.Client.Pipeline()
	var lives []*redis.Cmd
	keys := append(ledger.Keys[:], keyspace.Marks+"marks")
	if len(m.Slots) > 0 {
		keys = append(keys, s.watch.Key(m.Slots[0].First))
	}
	for _, key := range keys {
		if s.router.MasterOf([]byte(key)) == m.Addr {
			lives = append(lives, pipeline.Do(ctx, "PTTL", key))
		}
	}
	_, _ = pipeline.Exec(ctx) // Each has its own error.
	for _, life := range lives {
		if ttl, err := life.Int64(); err == nil && ttl != -2 {
			marks++
		}
	}
	return marks
}
