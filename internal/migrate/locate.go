package migrate

import (
	"cmp"
	"context"

	"github.com/redcouch/redcouch/store"
)

// Locate implements store.Locator. It finds no item that only an old pool has, and
// none in a store that is no Locator.
func (s *Store) Locate(ctx context.Context, terms store.Terms, collection string, keys [][]byte) ([]store.Location, error) {
	locator, ok := store.As[store.Locator](s.redis)
	if !ok {
		return make([]store.Location, len(keys)), nil
	}
	rules := &sharing{}
	if m := s.find(terms.Namespace); m != nil {
		rules = cmp.Or(m.sharing.Load(), rules)
	}
	terms.Shares = &rules.from
	former, err := locator.Locate(ctx, terms, collection, keys)
	if err != nil || rules.converting == nil {
		return former, err
	}
	terms.Shares = &rules.to
	found, err := locator.Locate(ctx, terms, collection, keys)
	for i := range found {
		found[i] = cmp.Or(found[i], former[i])
	}
	return found, err
}
