package migrate

import (
	"context"
	"errors"
	"fmt"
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
	for server, listing := range listings {
		for more := listing != nil; more; {
			keys, err := listing.Next(copyKeys)
			if err = errors.Join(err, ctx.Err()); err != nil {
				return err
			}
			entries, err := m.describe(server, keys, prefix)
			if err == nil && len(entries) > 0 {
				err = visit(entries)
			}
			if err != nil {
				return err
			}
			more = len(keys) == copyKeys
		}
	}
	return nil
}

// describe asks a server about the listed keys that are its own and have prefix.
func (m *move) describe(server int, keys []memcache.Listed, prefix string) (entries []store.Entry, _ error) {
	var b store.Batch
	for _, k := range keys {
		if name := []byte(k.Key); k.Err == nil && strings.HasPrefix(k.Key, prefix) && m.place(name) == server {
			b.Ops = append(b.Ops, store.Op{Verb: store.Get, Key: name, Options: store.WantSize | store.WantTTL | store.WantAccess | store.NoBump})
		}
	}
	m.old.Do(&b, patience)
	hidePlaceholders(b.Ops)
	for i := range b.Ops {
		switch res := &b.Ops[i].Result; {
		case res.Err != nil:
			return nil, res.Err
		case res.Status == store.OK:
			entries = append(entries, store.Entry{
				Key: b.Ops[i].Key, Size: res.Size, Flags: res.Flags, Fetched: res.State.Has(store.Fetched),
				CAS: res.CAS, ExpiresAt: res.ExpiresAt, Idle: res.Idle,
			})
		}
	}
	return entries, nil
}
