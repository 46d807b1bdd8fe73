package migrate

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// CopyBack pushes every item of Redis that the old pool lacks. It leaves them in
// Redis too, so that nothing is lost yet if the pool is too small. It counts and
// stops as Copy does.
func (s *Store) CopyBack(ctx context.Context, namespace string, options CopyOptions) (Tally, error) {
	m := s.find(namespace)
	if m == nil || m.turnstile.stage() != Returning {
		return Tally{}, ErrStage
	}
	c := &copier{move: m, options: options}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(copiers)
	err := s.eachInRedis(ctx, namespace, func(entries []store.Entry) error {
		for some := range slices.Chunk(entries, copyKeys) {
			keys := make([]key, len(some))
			for i, entry := range some {
				keys[i] = key{name: bytes.Clone(entry.Key)}
			}
			group.Go(func() error {
				return c.within(ctx, Returning, func(e *errand) (err error) {
					e.keys = append(e.keys, keys...)
					e.lookInRedis()
					e.carry(push{}, 0)
					c.update(func(*Tally) { err = c.count(e.keys) })
					return err
				})
			})
		}
		return ctx.Err()
	})
	err = cmp.Or(group.Wait(), err)
	return c.tally, err
}

func (s *Store) eachInRedis(ctx context.Context, namespace string, visit func([]store.Entry) error) error {
	lister, ok := store.As[store.Lister](s.redis)
	if !ok {
		return errNoLister
	}
	return lister.List(ctx, namespace, nil, visit)
}

// InRedis reports whether Redis holds any item of a namespace.
func (s *Store) InRedis(ctx context.Context, namespace string) (bool, error) {
	found := errors.New("found")
	err := s.eachInRedis(ctx, namespace, func(entries []store.Entry) error {
		if len(entries) > 0 {
			return found
		}
		return nil
	})
	if errors.Is(err, found) {
		return true, nil
	}
	return false, err
}

// OnlyInRedis counts the items of Redis whose keys the old pool is not known to have.
func (s *Store) OnlyInRedis(ctx context.Context, namespace string) (n uint64, _ error) {
	m := s.find(namespace)
	if m == nil {
		return 0, ErrStage
	}
	var b store.Batch
	err := s.eachInRedis(ctx, namespace, func(entries []store.Entry) error {
		defer b.Reset()
		for _, entry := range entries {
			b.Ops = append(b.Ops, lookAt(entry.Key))
		}
		m.old.Do(&b, store.DefaultTimeout)
		hits, _ := countReads(b.Ops)
		n += uint64(len(entries) - hits)
		return nil
	})
	return n, err
}

// OldEvictions returns how many items each old server of a namespace has evicted,
// or 0 for a proxy that does not say.
func (s *Store) OldEvictions(ctx context.Context, namespace string) ([]int64, error) {
	m := s.find(namespace)
	if m == nil {
		return nil, ErrStage
	}
	evictions := make([]int64, len(m.plan.Servers))
	return evictions, m.visit(ctx, func(i int, c *memcache.Conn) error {
		stats, _ := c.Stats()
		evictions[i] = stats["evictions"]
		return nil
	})
}

// Fit checks that items can be pushed to the servers of a pool.
func Fit(servers []Server) error {
	for _, s := range servers {
		if s.NoCAS {
			return fmt.Errorf("memcached %s runs without CAS values, by -C, so an item that is on its way there could undo a delete", s.Addr)
		}
	}
	return nil
}
