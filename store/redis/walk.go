package redis

import (
	"context"
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

var _ store.Sharer = (*Store)(nil)

// walk scans every master for the keys that have one of the starts.
func (s *Store) walk(ctx context.Context, visit func(redisKeys []string) error, starts ...string) error {
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		for _, start := range starts {
			if err := scan(ctx, m, start, visit); err != nil {
				return err
			}
		}
		return nil
	})
}

// onEach makes one call for each key, which may run twice. read gets the answers.
func (s *Store) onEach(ctx context.Context, group string, keys []string, ask func(*routing.Batch), read func(key string, answer []routing.Value)) error {
	calls := routing.Batch{Timeout: stepTime(ctx), Group: group}
	for _, key := range keys {
		calls.Read(key, nil)
		ask(&calls)
		calls.Expect(0)
	}
	s.router.Do(&calls)
	for i, key := range keys {
		reply := calls.Reply(i)
		if reply.Outcome != routing.Answered {
			return reply.Err
		}
		if read != nil {
			read(key, reply.Values)
		}
	}
	return nil
}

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
		return s.SharedKeys(ctx, share, func(keys [][]byte) error { return l.lookUpAll(ctx, keys, false) })
	})
}

// FlushShared implements store.Sharer.
func (s *Store) FlushShared(ctx context.Context, share store.Share) error {
	defer s.stats.outdated.Store(true)
	err := s.walk(ctx, func(keys []string) error {
		keys = slices.DeleteFunc(keys, func(key string) bool { _, ours := share.KeyOf(key); return !ours })
		return s.onEach(ctx, share.As, keys, func(c *routing.Batch) { c.Command("UNLINK", 0) }, nil)
	}, share.As)
	if err != nil {
		return fmt.Errorf("%w: the flush may have missed items: %w", store.ErrUnavailable, err)
	}
	return nil
}

var tidyScript = routing.NewScript(`local state = redis.pcall('HMGET', KEYS[1], 'm')[1]
return state and string.find(state, '^p:%d+$') and redis.call('UNLINK', KEYS[1]) or 0`)

// TidyShared implements store.Sharer.
func (s *Store) TidyShared(ctx context.Context, share store.Share) error {
	return s.sweep(ctx, func(ctx context.Context, m routing.Master) error {
		return scanType(ctx, m, share.As, "hash", func(keys []string) error {
			return s.onEach(ctx, share.As, keys, func(c *routing.Batch) { c.Script(tidyScript, 0) }, nil)
		})
	})
}
