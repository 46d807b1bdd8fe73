package suite

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// warming is a migrating store in which every namespace that a test uses is
// warming from one memcached.
type warming struct {
	*migrate.Store
	plan migrate.Plan

	mu     sync.Mutex
	recent []string
}

func newWarming(t *testing.T, redis store.Store) *warming {
	w := &warming{Store: migrate.New(migrate.Config{Redis: redis, Dir: t.TempDir()})}
	t.Cleanup(func() { _ = w.Close() })
	pool, err := migrate.ParsePool("memcached://" + harness.StartMemcached(t).Addr)
	if err == nil {
		var found migrate.Survey
		found, err = w.Survey(t.Context(), pool, placement.Rules{}, func(migrate.Items) {})
		w.plan = found.Plan
	}
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func (w *warming) Do(b *store.Batch) {
	w.mu.Lock()
	if name := cmp.Or(b.Namespace, store.DefaultNamespace); !slices.Contains(w.recent, name) {
		// Each migration has a connection, and the suite uses hundreds of namespaces.
		w.recent = append(w.recent[max(len(w.recent)-8, 0):], name)
		orders := map[string]migrate.Order{}
		for _, name := range w.recent {
			orders[name] = migrate.Order{ID: name, Plan: w.plan, Stage: migrate.Warming}
		}
		w.Apply(orders)
	}
	w.mu.Unlock()
	w.Store.Do(b)
}

// FlushBefore goes to Redis alone. A migration makes a delayed flush a plain one,
// which the tests of package migrate check.
func (w *warming) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	return w.Unwrap().(store.Cutter).FlushBefore(ctx, namespace, moment)
}

func TestPlaceholderThatOutlastsItsMoveIsNoItem(t *testing.T) {
	t.Parallel()
	redis := openRedis(t, harness.StartRedis(t).URL())
	w := newWarming(t, redis)
	s := target{store: w, terms: store.Batch{Terms: compact.Terms}}.fresh()
	s.expect(t, store.NotFound, get("begins the move"))
	direct := s
	direct.store = redis
	for _, key := range []string{"touched", "deleted"} {
		direct.expect(t, store.OK, store.Op{Verb: store.Set, Mode: placeholder.Place, Key: []byte(key), Compare: 1})
	}
	w.Apply(nil)
	s.store = w.Store
	s.expect(t, store.NotFound, parse(t, "get T500 q", "touched", 0), parse(t, "delete q", "deleted", 0))
}
