package memory

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

var _ store.Collector = (*Store)(nil)

// splitName takes an item's name apart: namespace:key, or namespace/scope/collection:key.
func splitName(name string) (namespace, collection, key string) {
	head, key, _ := strings.Cut(name, ":")
	namespace, collection, _ = strings.Cut(head, "/")
	return namespace, collection, key
}

// ListCollections implements store.Collector.
func (s *Store) ListCollections(ctx context.Context, namespace string, prefix []byte, visit func([]store.Entry) error) error {
	return s.list(ctx, namespace, "/", prefix, visit)
}

// EmptyCollections implements store.Collector.
func (s *Store) EmptyCollections(_ context.Context, namespace string, collections []string, moment time.Time) error {
	namespace, err := rules.Namespace(namespace)
	if err == nil {
		s.remove(func(name string, it *item) bool {
			its, collection, _ := splitName(name)
			return its == namespace && collection != "" && it.born <= moment.Sub(s.epoch) && slices.Contains(collections, collection)
		})
	}
	return err
}
