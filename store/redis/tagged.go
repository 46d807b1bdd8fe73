package redis

import (
	"context"
	"fmt"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// RemoveTagged removes the items that a change of Terms.IgnoreHashTags would bring
// back: those with a tag that lie where the new value looks. ignoreTags has that
// value for each namespace that is to change. It scans every master once.
func (s *Store) RemoveTagged(ctx context.Context, ignoreTags map[string]bool) error {
	outdated := func(redisKey string) bool {
		name, _ := keyspace.Parse(redisKey)
		spread, changes := ignoreTags[name.Namespace]
		return changes && name.Spread == spread && keyspace.Tagged([]byte(name.Key))
	}
	err := s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		for cursor := uint64(0); ; {
			keys, next, err := m.Client.Scan(ctx, cursor, keyspace.Pattern+"{*", scanCount).Result()
			if err != nil {
				return err
			}
			removals := m.Client.Pipeline()
			for _, key := range keys {
				if outdated(key) {
					removals.Unlink(ctx, key)
				}
			}
			if _, err := removals.Exec(ctx); err != nil || next == 0 {
				return err
			}
			cursor = next
		}
	})
	if err != nil {
		return fmt.Errorf("%w: %w", store.ErrUnavailable, err)
	}
	return nil
}
