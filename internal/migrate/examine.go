package migrate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

// itemOverhead is what memcached adds to an item's key and value.
const itemOverhead = 59

// Items are some items of about one size.
type Items struct {
	Count              uint64
	KeySize, ValueSize int
	Expire             bool
}

// Survey is what was found out about a pool.
type Survey struct {
	Plan  Plan
	Match placement.Match
	// Unplaced is why the keys speak against the Plan's placement, or name none.
	Unplaced error
	// Servers are in the order of the Plan's.
	Servers []Surveyed
}

// Surveyed is what one server holds.
type Surveyed struct {
	Items uint64
	// Counted says that Items is known.
	Counted bool
	// Unlisted is why the server does not list its keys.
	Unlisted error
}

// Survey examines a pool, and changes none of its items. It calls count for them,
// one call at a time. The rules are those that the operator has named.
func (s *Store) Survey(ctx context.Context, named Pool, rules placement.Rules, count func(Items)) (found Survey, err error) {
	named = named.Resolved(ctx)
	plan, endpoint := Plan{TLS: named.TLS, User: named.User, Repeating: named.Repeating}, s.endpoints(named)
	stats := make([]map[string]int64, len(named.Servers))
	if plan.Servers, err = s.Reach(ctx, named); err == nil {
		err = each(named.Servers, func(i int) (err error) {
			stats[i], err = plan.Servers[i].vet(ctx, endpoint, len(named.Servers) == 1)
			return err
		})
	}
	if err != nil {
		return found, fmt.Errorf("cannot use the pool: %w", err)
	}

	found.Servers = make([]Surveyed, len(named.Servers))
	sample, unlisted, err := named.Sample(ctx, endpoint, memcache.DumpOptions{Timeout: patience}, func(i int, k memcache.Listed) {
		found.Servers[i].Items++
		size := k.Size
		if size == 0 { // as before 1.5
			size = meanSize(stats[i])
		}
		count(Items{1, len(k.Key), max(size-itemOverhead-len(k.Key), 0), !k.Expires.IsZero()})
	})
	if err != nil {
		return found, fmt.Errorf("cannot list the pool's keys: %w", err)
	}
	for i := range found.Servers {
		server := &found.Servers[i]
		items, told := stats[i]["curr_items"]
		if server.Unlisted, server.Counted = unlisted[i], unlisted[i] == nil || told; server.Unlisted != nil && items > 0 {
			const usualKeySize = 40
			server.Items = uint64(items)
			count(Items{server.Items, usualKeySize, max(meanSize(stats[i])-itemOverhead-usualKeySize, 0), true})
		}
	}
	found.Match, found.Unplaced = named.Detect(sample, unlisted, rules)
	found.Plan = plan.Following(found.Match)
	return found, nil
}

func meanSize(stats map[string]int64) int { return int(stats["bytes"] / max(stats["curr_items"], 1)) }

// Resolved returns p with the IP address of each server that has a host name.
func (p Pool) Resolved(ctx context.Context) Pool {
	list := slices.Clone(p.List())
	placement.Resolve(ctx, list)
	if p.Servers, _ = placement.Distinct(list); p.Repeating != nil {
		p.Repeating = list
	}
	return p
}

// Sample reads each server's keys to their end, since a small group of them may
// have a placement of its own. It calls visit, if set, one call at a time. For
// each server that never lists its keys, unlisted says why.
func (p Pool) Sample(ctx context.Context, endpoint func(addr string) memcache.Endpoint, options memcache.DumpOptions,
	visit func(server int, key memcache.Listed),
) (sample *placement.Sample, unlisted []error, _ error) {
	var mu sync.Mutex
	sample, unlisted = new(placement.Sample), make([]error, len(p.Servers))
	return sample, unlisted, each(p.Servers, func(i int) error {
		_, err := endpoint(p.Servers[i].Addr).EachKey(ctx, options, func(k memcache.Listed) error {
			if k.Err == nil {
				mu.Lock()
				defer mu.Unlock()
				if sample.Add(i, []byte(k.Key)); visit != nil {
					visit(i, k)
				}
			}
			return nil
		})
		if errors.Is(err, memcache.ErrNoDump) {
			unlisted[i], err = fmt.Errorf("memcached %s: %w", p.Servers[i].Addr, err), nil
		}
		return err
	})
}

// Detect finds the placement from what Sample returned. If a server did not list
// its keys, a named placement is taken on trust.
func (p Pool) Detect(sample *placement.Sample, unlisted []error, named placement.Rules) (placement.Match, error) {
	if i := slices.IndexFunc(unlisted, func(err error) bool { return err != nil }); i >= 0 && len(p.Servers) > 1 {
		if named.Scheme == "" {
			return placement.Match{}, fmt.Errorf("cannot list the pool's keys to find their placement: %w. Or give --placement", unlisted[i])
		}
		sample = new(placement.Sample)
	}
	return placement.Detect(p.List(), sample, named)
}
