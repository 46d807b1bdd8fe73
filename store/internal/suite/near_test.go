package suite

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

// heated is a store with a near cache, which it fills after every batch with the
// items that were used. So the next batch meets entries that it could outdate.
type heated struct{ *redis.Store }

func newHeated(t *testing.T, urls string) heated {
	s := heated{openRedis(t, urls).(*redis.Store)}
	s.SetNearCacheSize(64 << 20)
	var tooOld atomic.Bool
	_ = s.Router().EachMaster(t.Context(), func(ctx context.Context, m routing.Master) error { // In doubt, it is not.
		tooOld.Store(strings.HasPrefix(m.Client.InfoMap(ctx, "server").Item("Server", "redis_version"), "6."))
		return nil
	})
	t.Cleanup(func() {
		if stats := s.NearCacheStats(); tooOld.Load() {
			if stats.Hits > 0 {
				t.Errorf("the near cache is in use on Redis 6: %+v", stats)
			}
		} else if stats.Misses > 1000 && (stats.Hits == 0 || stats.Invalidations == 0) {
			t.Errorf("the suite passed the near cache by: %+v", stats)
		}
	})
	return s
}

func (s heated) Do(b *store.Batch) {
	s.Store.Do(b)
	reads := store.Batch{Terms: b.Terms}
	for _, op := range b.Ops {
		if op.Result.Status == store.OK && op.Verb != store.Delete {
			reads.Ops = append(reads.Ops, get(string(op.Key)))
		}
	}
	for range 3 {
		s.Store.Do(&reads)
	}
}
