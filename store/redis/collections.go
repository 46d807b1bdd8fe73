package redis

import (
	"context"
	"slices"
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
	return s.list(ctx, namespace, prefix, visit, func(space keyspace.Space) []string { return []string{space.Collections} })
}

// EmptyCollections implements store.Collector.
func (s *Store) EmptyCollections(ctx context.Context, namespace string, collections []string, moment time.Time) error {
	t, err := s.flushable(namespace)
	if err != nil {
		return err
	}
	return t.removeBefore(ctx, moment, func(key string) bool {
		name, _ := keyspace.Parse(key)
		return name.Collection != "" && slices.Contains(collections, name.Collection)
	})
}
