package redis

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

var _ store.Collector = (*Store)(nil)

// doInCollection runs b on the keys of its collection.
func (r *run) doInCollection(b *store.Batch) {
	if err := rules.Collection(b); err != nil {
		rules.FailAll(b, err)
		return
	}
	r.space = r.tenancy.space.In(b.Collection)
	r.tenancy.do(r, b)
	r.space = r.tenancy.space
}

// ListCollections implements store.Collector.
func (s *Store) ListCollections(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	t, err := s.flushable(namespace)
	if err != nil {
		return err
	}
	l := &listing{store: s, prefix: prefix, visit: visit}
	l.batch.Namespace = namespace
	var turn sync.Mutex // The masters are scanned at once, and the batch has one collection at a time.
	return l.run(ctx, func(ctx context.Context) error {
		return s.walk(ctx, func(keys []string) error {
			byCollection := map[string][]string{}
			for _, key := range keys {
				if name, ok := keyspace.Parse(key); ok {
					byCollection[name.Collection] = append(byCollection[name.Collection], key)
				}
			}
			turn.Lock()
			defer turn.Unlock()
			for collection, keys := range byCollection {
				l.batch.Collection = collection
				if err := l.step(ctx, keys); err != nil {
					return err
				}
			}
			return nil
		}, t.space.Collections)
	})
}

// EmptyCollections implements store.Collector.
func (s *Store) EmptyCollections(ctx context.Context, namespace string, collections []string, moment time.Time) error {
	t, err := s.flushable(namespace)
	if err != nil {
		return err
	}
	s.clock.follow(stepTime(ctx) / 4)
	err = t.remove(ctx, func(atZero int64, key string) int64 {
		if name, _ := keyspace.Parse(key); name.Collection == "" || !slices.Contains(collections, name.Collection) {
			return 0
		}
		return max(atZero+moment.Sub(s.clock.epoch).Microseconds(), s.clock.latestAt(moment))
	}, func(time.Duration) {})
	if err != nil {
		return fmt.Errorf("%w: some items may be left: %w", store.ErrUnavailable, err)
	}
	return nil
}
