package admin

import (
	"context"
	"fmt"

	"github.com/redcouch/redcouch/admin/internal/room"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// evicted asks the Redis of a namespace.
func (s *service) evicted(ctx context.Context, namespace string) (room.Evicted, error) {
	redis := s.backends.Of(namespace).Redis
	if redis == nil {
		return nil, refusef("this gateway has no Redis for %s", namespace)
	}
	ctx, cancel := context.WithTimeout(ctx, store.DefaultTimeout)
	defer cancel()
	r, err := room.ReadEvicted(ctx, redis.Router())
	if err != nil {
		return r, fmt.Errorf("cannot ask Redis about its evictions: %w", err)
	}
	return r, nil
}

// countEvictionsFromNow notes Redis's counts, which the next write of the migration stores.
func (m *move) countEvictionsFromNow(ctx context.Context) error {
	now, err := m.evicted(ctx, m.namespace)
	if err != nil {
		return refusef("%v", err)
	}
	m.from.Evicted = now
	return nil
}

// evictedSince returns how many keys Redis has evicted since the switch. It is 0 if no
// counts were stored then, as by an older node.
func evictedSince(atSwitch map[string]uint64, now room.Evicted) uint64 {
	if len(atSwitch) == 0 {
		return 0
	}
	return now.Since(atSwitch)
}

// checkNoneEvicted counts the keys of every namespace, since Redis does not tell whose it evicts.
func (m move) checkNoneEvicted(now room.Evicted) error {
	if n := evictedSince(m.from.Evicted, now); n > 0 {
		return fmt.Errorf("since the switch Redis has evicted %d keys, and so lacks items. Give it more memory, and run %s to bring back those that were not written since",
			n, m.command("copy --force"))
	}
	return nil
}

// addEvictions fills in the evictions of the migrations that are warming.
func (s *service) addEvictions(ctx context.Context, listed []*adminv1.Migration) (warnings []string) {
	for _, out := range listed {
		if m := s.agent.Migrations()[out.Namespace]; m.Stage == migrate.Warming {
			now, err := s.evicted(ctx, out.Namespace)
			if out.Evicted = evictedSince(m.Evicted, now); err != nil {
				warnings = append(warnings, out.Namespace+": "+err.Error())
			}
		}
	}
	return warnings
}
