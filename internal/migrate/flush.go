package migrate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// pullGrace is how long after its moment a delayed flush still takes items from
// Redis while warming. A node whose clock is behind pulls for that much longer.
const pullGrace = time.Second

// Flush empties the old pool first, or a pull could bring an item back.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	return s.during(ctx, namespace, func(m *move, stage Stage) error {
		if stage != None {
			if err := m.flushOld(ctx, make([]bool, len(m.plan.Servers))); err != nil || stage == Passing {
				return err
			}
		}
		return s.redis.Flush(ctx, namespace)
	})
}

// Hide implements store.Cutter. While passing it hides nothing, since the old
// pool does not tell an item's age.
func (s *Store) Hide(namespace string, moments ...time.Time) {
	if name := cmp.Or(namespace, store.DefaultNamespace); len(moments) == 0 {
		s.due.Delete(name)
	} else {
		s.due.Store(name, slices.MinFunc(moments, time.Time.Compare))
	}
	store.CutterOf(s.redis).Hide(namespace, moments...)
}

// oldIsFlushed reports whether a delayed flush has fallen due and not ended.
// While warming nothing is stored in the old pool, so all of it is then gone.
func (e *errand) oldIsFlushed() bool {
	due, ok := e.store.due.Load(cmp.Or(e.batch.Namespace, store.DefaultNamespace))
	return ok && time.Since(due.(time.Time)) >= 0
}

// FlushBefore implements store.Cutter.
func (s *Store) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	return s.during(ctx, namespace, func(m *move, stage Stage) error {
		if stage == None {
			return store.CutterOf(s.redis).FlushBefore(ctx, namespace, moment)
		}
		if err := m.flushOldOnce(ctx, moment); err != nil || stage == Passing {
			return err
		}
		return store.CutterOf(s.redis).FlushBefore(ctx, namespace, moment.Add(min(time.Since(moment), pullGrace)))
	})
}

// delayedFlush is how far this node has come with the latest one.
type delayedFlush struct {
	mu      sync.Mutex
	moment  time.Time
	emptied []bool // by server
}

// flushOldOnce skips the servers that it has emptied for this moment. The flush
// is tried for as long as one server is away, and the others take writes meanwhile.
func (m *move) flushOldOnce(ctx context.Context, moment time.Time) error {
	f := &m.delayed
	f.mu.Lock()
	defer f.mu.Unlock()
	if moment.After(f.moment) {
		f.moment, f.emptied = moment, make([]bool, len(m.plan.Servers))
	}
	return m.flushOld(ctx, f.emptied)
}

// flushOld empties the servers that are not marked, and marks them.
func (m *move) flushOld(ctx context.Context, emptied []bool) error {
	err := m.visit(ctx, func(i int, c *memcache.Conn) (err error) {
		if !emptied[i] {
			err = c.FlushAll()
			emptied[i] = err == nil
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}
