package importer

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/compact"
	"github.com/redcouch/redcouch/store"
)

var errNewerFormat = errors.New("it is stored in a newer format than this rcctl knows")

// itemKey returns the memcached key of a Redis key. With hash_tags off, a gateway
// puts empty braces and a space before a key that has a tag.
func itemKey(redisKey string) string {
	key := strings.TrimPrefix(redisKey, itemPrefix)
	if rest, ok := strings.CutPrefix(key, "{} "); ok && strings.Contains(rest, "{") {
		return rest
	}
	return key
}

func isWrongType(err error) bool { return err != nil && strings.HasPrefix(err.Error(), "WRONGTYPE") }

// readStrings reads keys that are no hashes, and so may be compact items.
func (r *redisReader) readStrings(ctx context.Context, keys []string, emit func(item)) error {
	if len(keys) == 0 {
		return nil
	}
	sizes, err := r.pipeline(ctx, keys, func(p redis.Pipeliner, key string) { p.Do(ctx, "strlen", key) })
	if err != nil {
		return err
	}
	return inBatches(keys, sizes, func(keys []string) error {
		replies, err := r.pipeline(ctx, keys, func(p redis.Pipeliner, key string) {
			p.Do(ctx, "get", key)
			p.Do(ctx, "pttl", key)
		})
		for i := 0; err == nil && i < len(keys); i++ {
			emit(decodeString(keys[i], replies[2*i], replies[2*i+1]))
		}
		return err
	})
}

func decodeString(key string, get, pttl *redis.Cmd) item {
	it := item{key: itemKey(key)}
	text, getErr := get.Text()
	milliseconds, ttlErr := pttl.Int64()
	header, value, formatErr := compact.Read([]byte(text))
	switch {
	case errors.Is(getErr, redis.Nil) || milliseconds == -2:
		it.gone = true
	case getErr != nil || ttlErr != nil:
		it.err = errors.Join(getErr, ttlErr)
	case errors.Is(formatErr, compact.ErrNewer):
		it.err = errNewerFormat
	case formatErr != nil:
		it.err = errors.New("it is a string, and no compact item")
	default:
		it.value, it.flags, it.expires = value, header.Flags, expiryIn(time.Now(), milliseconds)
		it.gone = header.State.Has(store.Stale) || header.State.Has(store.Leased) && len(value) == 0
	}
	return it
}
