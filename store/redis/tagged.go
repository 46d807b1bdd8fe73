package redis

import (
	"context"

	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// RemoveTagged removes the items that a change of Terms.IgnoreHashTags would bring
// back: those with a tag that lie where the new value looks. ignoreTags has that
// value for each namespace that is to change. It scans every master once.
func (s *Store) RemoveTagged(ctx context.Context, ignoreTags map[string]bool) error {
	return s.unlink(ctx, keyspace.Marks, keyspace.Pattern+"{*", func(redisKey string) bool {
		name, _ := keyspace.Parse(redisKey)
		spread, changes := ignoreTags[name.Namespace]
		return changes && name.Spread == spread && keyspace.Tagged([]byte(name.Key))
	})
}
