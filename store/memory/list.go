package memory

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// listRun bounds how many items a listing looks at in one hold of a lock.
const listRun = 256

var _ store.Lister = (*Store)(nil)

// List implements store.Lister. It holds no lock while visit runs.
func (s *Store) List(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	return s.list(ctx, namespace, ":", prefix, visit)
}

// list takes the names in which separator follows the namespace.
func (s *Store) list(ctx context.Context, namespace, separator string, prefix []byte, visit func([]store.Entry) error) error {
	namespace, err := rules.Namespace(namespace)
	if err != nil {
		return err
	}
	l := listing{store: s, namespace: namespace, start: namespace + separator, prefix: string(prefix), visit: visit}
	for i := 0; i < len(s.stripes) && err == nil; i++ {
		err = l.walk(ctx, &s.stripes[i])
	}
	return err
}

// listing is one call of List.
type listing struct {
	store                    *Store
	namespace, start, prefix string
	visit                    func([]store.Entry) error

	now     int64
	cut     time.Duration
	entries []store.Entry
	keys    []byte
}

// walk lists one stripe. It lets go of the lock in the middle of ranging over
// the map, which Go allows: an item that stays is still met once. The stripe
// may meanwhile move on to another map, so each item is looked up again.
func (l *listing) walk(ctx context.Context, st *stripe) error {
	l.readClock()
	seen := 0
	st.mu.Lock()
	for name := range st.items {
		if strings.HasPrefix(name, l.start) {
			l.add(st.items[name])
		}
		if seen++; seen%listRun == 0 {
			st.mu.Unlock()
			if err := l.deliver(ctx); err != nil {
				return err
			}
			l.readClock()
			st.mu.Lock()
		}
	}
	st.mu.Unlock()
	return l.deliver(ctx)
}

func (l *listing) readClock() { l.now, l.cut = time.Now().UnixMilli(), l.store.cut(l.namespace) }

func (l *listing) add(it *item) {
	if it == nil || it.expired(l.now) || it.born <= l.cut {
		return
	}
	_, collection, key := splitName(it.name)
	if !strings.HasPrefix(key, l.prefix) {
		return
	}
	from, cas := len(l.keys), it.cas
	if it.lockedUntil > l.now {
		cas = math.MaxUint64
	}
	l.keys = append(l.keys, key...)
	l.entries = append(l.entries, store.Entry{
		Key: l.keys[from:len(l.keys):len(l.keys)], Size: len(it.value), Flags: it.flags, Fetched: it.state.Has(store.Fetched),
		Collection: collection, CAS: cas, ExpiresAt: rules.ExpiresAt(it.expires), Idle: max(l.now/1000-it.used/1000, 0),
	})
}

func (l *listing) deliver(ctx context.Context) error {
	entries := l.entries
	l.entries, l.keys = l.entries[:0], l.keys[:0]
	switch {
	case l.store.closed.Load():
		return rules.ErrClosed
	case ctx.Err() != nil:
		return ctx.Err()
	case len(entries) == 0:
		return nil
	default:
		return l.visit(entries)
	}
}
