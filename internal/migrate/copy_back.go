package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/redcouch/redcouch/store"
)

// CopyBack pushes every item of Redis that the old pool lacks. It leaves them in
// Redis too, so that nothing is lost yet if the pool is too small. It counts and
// stops as Copy does.
func (s *Store) CopyBack(ctx context.Context, namespace string, options CopyOptions) (Tally, error) {
	return s.copy(ctx, namespace, Returning, options, func(c *copier) error {
		return s.eachInRedis(c.ctx, namespace, func(entries []store.Entry) error {
			keys := make([]key, len(entries))
			for i, entry := range entries {
				keys[i] = key{name: bytes.Clone(entry.Key)}
			}
			return c.start(len(keys), func(e *errand) {
				e.keys = append(e.keys, keys...)
				e.lookInRedis()
				e.carry(push{}, 0)
			})
		})
	})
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
	err := s.eachInRedis(ctx, namespace, func([]store.Entry) error { return errFound })
	if errors.Is(err, errFound) {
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

// Fit checks that items can be pushed to the servers of a pool.
func Fit(servers []Server) error {
	for _, s := range servers {
		if s.NoCAS {
			return fmt.Errorf("memcached %s runs without CAS values, by -C, so an item that is on its way there could undo a delete", s.Addr)
		}
	}
	return nil
}
