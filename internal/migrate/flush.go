package migrate

import (
	"cmp"
	"context"
	"errors"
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

var errRestlessPool = errors.New("it does not take flush_all, and keeps listing keys after they were deleted")

// unflushable is the error of an old server that can neither flush nor list its keys.
type unflushable struct{ addr, cause string }

func (u unflushable) Error() string {
	return "it cannot be emptied: " + u.cause + ". Flush the servers behind it yourself, or move from those, as with --twemproxy"
}

// flushing is during for a flush. While warming, a server that cannot be emptied is given
// up instead, so that no gateway reads it again.
func (s *Store) flushing(ctx context.Context, namespace string, flush func(*move, Stage) error) error {
	for last := ""; ; {
		var warming bool
		err := s.during(ctx, namespace, func(m *move, stage Stage) error {
			warming = stage == Warming
			return flush(m, stage)
		})
		server, stuck := errors.AsType[unflushable](err)
		if !stuck || !warming || server.addr == last {
			return err
		}
		last = server.addr
		if refusal := s.config.GiveUp(ctx, namespace, last); refusal != nil {
			return fmt.Errorf("%w. Giving it up failed: %w", err, refusal)
		}
	}
}

// MayFlushLater refuses a delayed flush whose failure no client would learn of.
func (s *Store) MayFlushLater(namespace string) error {
	if m := s.find(namespace); m != nil && m.turnstile.stage() != Warming && slices.ContainsFunc(m.plan.Servers, Server.IsProxy) {
		return errors.New("the old pool is a proxy, which may not pass a flush on")
	}
	return nil
}

// Flush implements store.Store. While passing, a pool that forbids it stays as it
// is, as for its own clients.
func (s *Store) Flush(ctx context.Context, namespace string) error {
	return s.flushing(ctx, namespace, func(m *move, stage Stage) error {
		if stage == Sharing {
			return m.flushEveryForm(ctx, func() error { return s.redis.Flush(ctx, namespace) })
		}
		return onBoth(stage,
			func() error { return m.flushOld(ctx, make([]bool, len(m.plan.Servers)), stage != Passing) },
			func() error { return s.redis.Flush(ctx, namespace) })
	})
}

// Hide implements store.Cutter. It hides nothing of an old pool that takes writes,
// since that does not tell an item's age.
func (s *Store) Hide(namespace string, moments ...time.Time) {
	store.CutterOf(s.redis).Hide(namespace, moments...)
}

// FlushDue reports whether a delayed flush has fallen due and not ended.
func (s *Store) FlushDue(namespace string) bool {
	return s.flushes != nil && s.flushes.FlushDue(cmp.Or(namespace, store.DefaultNamespace))
}

// flushIsDue is FlushDue. While warming nothing is stored in the old pool, so all
// of it then counts as gone.
func (e *errand) flushIsDue() bool { return e.store.FlushDue(e.batch.Namespace) }

// FlushBefore implements store.Cutter.
func (s *Store) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	return s.flushing(ctx, namespace, func(m *move, stage Stage) error {
		own := func() error {
			if stage == Warming || stage == Sharing && m.sharing.Load().converting != nil {
				moment = moment.Add(min(time.Since(moment), pullGrace))
			}
			return store.CutterOf(s.redis).FlushBefore(ctx, namespace, moment)
		}
		if stage == Sharing {
			return m.flushEveryForm(ctx, own)
		}
		return onBoth(stage, func() error { return m.flushOldOnce(ctx, stage, moment) }, own)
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
// Warming has hidden those writes too, and they must not come back.
func (m *move) flushOldOnce(ctx context.Context, stage Stage, moment time.Time) error {
	f := &m.delayed
	f.mu.Lock()
	defer f.mu.Unlock()
	if moment.After(f.moment) || stage == Warming {
		f.moment, f.emptied = moment, make([]bool, len(m.plan.Servers))
	}
	return m.flushOld(ctx, f.emptied, true)
}

// flushOld empties the servers that are not marked, and marks them. With insist, it
// deletes the keys of a server that runs with -F one by one.
func (m *move) flushOld(ctx context.Context, emptied []bool, insist bool) error {
	err := m.visit(ctx, func(i int, c *memcache.Conn) (err error) {
		if emptied[i] {
			return nil
		}
		if err = c.FlushAll(); insist && errors.Is(err, memcache.ErrNoFlush) {
			err = m.deleteAll(ctx, i)
		}
		if server := m.plan.Servers[i]; errors.Is(err, memcache.ErrNoDump) || err != nil && ctx.Err() == nil && server.IsProxy() {
			err = unflushable{server.Addr, err.Error()}
		}
		emptied[i] = err == nil
		return err
	})
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}

// deleteAll deletes the keys that are a server's own, until it can have no more.
func (m *move) deleteAll(ctx context.Context, server int) error {
	for range 2 * maxPasses {
		listing, err := m.endpoint(m.plan.Servers[server].Addr).List(ctx, memcache.DumpOptions{Timeout: patience}, m.store.config.Dir)
		if err != nil {
			return fmt.Errorf("it does not take flush_all, and %w", err)
		}
		deleted := 0
		err = m.onListed(ctx, server, listing, "", store.Op{Verb: store.Delete}, func(ops []store.Op) error {
			deleted += len(ops)
			return nil
		})
		if listing.Close(); err != nil || deleted == 0 || !listing.Inexact {
			return err
		}
	}
	return errRestlessPool
}
