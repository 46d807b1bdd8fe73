package redis

import (
	"context"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

var _ store.Sharer = (*Store)(nil)

// OwnKeys implements store.Sharer.
func (s *Store) OwnKeys(ctx context.Context, terms store.Terms, prefix string, visit func([][]byte) error) error {
	space, err := keyspace.Of(terms.Namespace)
	if err != nil {
		return err
	}
	return s.walk(ctx, func(redisKeys []string) error {
		keys := make([][]byte, len(redisKeys))
		for i, redisKey := range redisKeys {
			name, _ := keyspace.Parse(redisKey)
			keys[i] = []byte(name.Key)
		}
		return visit(keys)
	}, space.Starts(prefix, terms.IgnoreHashTags)...)
}

// SharedKeys implements store.Sharer.
func (s *Store) SharedKeys(ctx context.Context, share store.Share, visit func([][]byte) error) error {
	return s.walk(ctx, func(redisKeys []string) error {
		keys := make([][]byte, 0, len(redisKeys))
		for _, redisKey := range redisKeys {
			if key, ok := share.KeyOf(redisKey); ok {
				keys = append(keys, key)
			}
		}
		return visit(keys)
	}, share.As)
}

// ListShared implements store.Sharer.
func (s *Store) ListShared(ctx context.Context, namespace string, share store.Share, prefix []byte, visit func([]store.Entry) error) error {
	l := &listing{store: s, prefix: prefix, visit: visit}
	l.batch.Namespace, l.batch.Shares = namespace, &store.Shares{share}
	return l.run(ctx, func(ctx context.Context) error {
		return s.SharedKeys(ctx, share, func(keys [][]byte) error { return l.lookUpAll(ctx, keys, place{}) })
	})
}

// FlushShared implements store.Sharer.
func (s *Store) FlushShared(ctx context.Context, share store.Share) error {
	return s.unlink(ctx, share.As, startingWith(share.As), func(key string) bool { _, ours := share.KeyOf(key); return ours })
}

var tidyScript = routing.NewScript(`local state = redis.pcall('HMGET', KEYS[1], 'm')[1]
return state and string.find(state, '^p:%d+$') and redis.call('UNLINK', KEYS[1]) or 0`)

// TidyShared implements store.Sharer.
func (s *Store) TidyShared(ctx context.Context, share store.Share) error {
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		return scan(ctx, m, startingWith(share.As), "hash", func(keys []string) error {
			return s.onEach(ctx, share.As, keys, func(c *routing.Batch, _ string) { c.Script(tidyScript, 0) }, nil)
		})
	})
}
