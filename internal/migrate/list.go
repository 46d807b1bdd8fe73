package migrate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strings"
	"sync"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

var errNoLister = fmt.Errorf("%w: the store cannot list its keys", store.ErrRefused)

// listAll lists each old server, and leaves nil for one that is given up. Even
// with an error, the listings are the caller's to close. progress may be nil.
func (m *move) listAll(ctx context.Context, progress func(listed, expected uint64)) ([]*memcache.Listing, error) {
	health := m.old.Health()
	listings := make([]*memcache.Listing, len(health))
	var mu sync.Mutex
	var allListed, allExpected uint64
	return listings, each(m.plan.Pool().Servers, func(i int) (err error) {
		if health[i].GivenUp {
			return nil
		}
		var hadListed, hadExpected uint64
		listings[i], err = m.endpoint(health[i].Addr).List(ctx, memcache.DumpOptions{
			Timeout: patience,
			Progress: func(listed, expected uint64) {
				mu.Lock()
				defer mu.Unlock()
				allListed, allExpected = allListed+listed-hadListed, allExpected+expected-hadExpected
				if hadListed, hadExpected = listed, expected; progress != nil {
					progress(allListed, allExpected)
				}
			},
		}, m.store.config.Dir)
		return err
	})
}

func closeAll(listings []*memcache.Listing) {
	for _, l := range listings {
		l.Close()
	}
}

// List implements store.Lister. It does not keep the stage from changing, and
// fails if it did.
func (s *Store) List(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	lister, ok := store.As[store.Lister](s.redis)
	if !ok {
		return errNoLister
	}
	m := s.find(namespace)
	if m == nil {
		return lister.List(ctx, namespace, prefix, visit)
	}
	stage := m.turnstile.stage()
	if stage == Sharing {
		return m.listEveryForm(ctx, lister, namespace, prefix, visit)
	}
	err := onBoth(stage, func() error { return m.listOld(ctx, string(prefix), visit) }, func() error { return lister.List(ctx, namespace, prefix, visit) })
	if err == nil && m.turnstile.stage() != stage {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, ErrStage)
	}
	return err
}

func (m *move) listOld(ctx context.Context, prefix string, visit func([]store.Entry) error) error {
	listings, err := m.listAll(ctx, nil)
	defer closeAll(listings)
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	look := store.Op{Verb: store.Get, Options: store.WantSize | store.WantTTL | store.WantAccess | store.NoBump}
	for server := 0; server < len(listings) && err == nil; server++ {
		err = m.onListed(ctx, server, listings[server], prefix, look, func(ops []store.Op) error {
			var entries []store.Entry
			for i := range ops {
				if res := &ops[i].Result; res.Status == store.OK {
					entries = append(entries, store.Entry{
						Key: ops[i].Key, Size: res.Size, Flags: res.Flags, Fetched: res.State.Has(store.Fetched),
						CAS: res.CAS, ExpiresAt: res.ExpiresAt, Idle: res.Idle,
					})
				}
			}
			if entries == nil {
				return nil
			}
			return visit(entries)
		})
	}
	return err
}

// onListed runs op on each listed key that is the server's own and has prefix. visit
// gets the batches in which nothing has failed.
func (m *move) onListed(ctx context.Context, server int, listing *memcache.Listing, prefix string, op store.Op, visit func([]store.Op) error) error {
	for b := (store.Batch{Pipelined: true}); ; b.Reset() {
		keys, err := listing.Next(copyKeys, math.MaxInt)
		if err = cmp.Or(err, ctx.Err()); err != nil || len(keys) == 0 {
			return err
		}
		for _, k := range keys {
			if op.Key = []byte(k.Key); k.Err == nil && strings.HasPrefix(k.Key, prefix) && m.place(op.Key) == server {
				b.Ops = append(b.Ops, op)
			}
		}
		m.old.Do(&b, patience)
		hidePlaceholders(b.Ops)
		for i := range b.Ops {
			err = cmp.Or(err, b.Ops[i].Result.Err)
		}
		if err != nil {
			return err
		} else if err := visit(b.Ops); err != nil {
			return err
		}
	}
}
