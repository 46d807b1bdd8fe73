package admin

import (
	"context"
	"errors"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// A search holds up a new cluster, so it ends after a million keys of a master.
const searchSteps, searchCount = 1000, 1000

var (
	errFound   = errors.New("it already holds items")
	errTooMany = errors.New("it has too many keys to rule out items")
)

// FirstLook comes before this node serves anything from a Redis. A cluster that
// looks new may be an old one whose etcd was lost, and then only Redis can tell.
func (s *service) FirstLook(ctx context.Context, router *routing.Router, reading marks.Reading) error {
	snapshot := s.agent.Snapshot()
	if err := s.stayClosed(ctx, snapshot, router, reading); err != nil || !snapshot.Settings.Undecided {
		return err
	}
	var err error
	if snapshot.Settings.Initial != nil {
		err = findItem(ctx, router, "hash", func(string) bool { return true })
	}
	switch {
	case errors.Is(err, errFound), inconclusive(err):
		s.log.Info("this new cluster starts with value_encoding=raw, because Redis clients may be reading hashes in its Redis", "reason", err)
		return s.agent.DecideEncoding(ctx, false)
	case err != nil:
		return err
	}
	s.searched.Store(router, true)
	if !slices.ContainsFunc(s.backends.All(), s.unsearched) {
		_ = s.agent.DecideEncoding(ctx, true) // Otherwise the next node to start looks again.
	}
	return nil
}

// stayClosed requires logins if Redis shows that the items may have needed them.
func (s *service) stayClosed(ctx context.Context, snapshot *cluster.Snapshot, router *routing.Router, reading marks.Reading) error {
	cause, while := "its marks in Redis say that it required logins", func(s cluster.Settings) bool { return s.First || s.Unproven() }
	open := func(namespace string) bool { return !snapshot.InForce.In(namespace).AuthRequired }
	if !slices.ContainsFunc(reading.Logins(s.config.Cluster), open) {
		// A lone gateway without a lasting data folder is new at each start, and finds its own items.
		if !snapshot.Settings.Unproven() || len(s.config.Etcd.Endpoints) == 0 {
			return nil
		}
		// Items of the default namespace need no user, so they tell nothing.
		err := findItem(ctx, router, "", func(namespace string) bool {
			return namespace != store.DefaultNamespace && !reading.Mentions(namespace)
		})
		if inconclusive(err) {
			return nil
		} else if !errors.Is(err, errFound) {
			return err
		}
		cause, while = "Redis holds items of named namespaces, and no mark says that they may be read without a login", cluster.Settings.Unproven
	}
	if !while(snapshot.Settings) {
		return nil
	}
	s.log.Warn("etcd has no settings for this cluster, but " + cause + ", so it stays closed; " +
		"start a node that has its data folder, or for a new start run `rcctl config set auth_required false`")
	return s.agent.RequireLogins(ctx, while)
}

func (s *service) unsearched(b *backend.Backend) bool {
	if b.Redis == nil {
		return false
	}
	_, done := s.searched.Load(b.Redis.Router())
	return !done
}

// findItem returns errFound if a namespace that is picked has an item of a type, where "" is any.
func findItem(ctx context.Context, router *routing.Router, kind string, picked func(namespace string) bool) error {
	sought := func(key string) bool { name, isItem := keyspace.Parse(key); return isItem && picked(name.Namespace) }
	return router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		var cursor uint64
		for range searchSteps {
			keys, next, err := m.Client.ScanType(ctx, cursor, keyspace.Pattern, searchCount, kind).Result()
			if slices.ContainsFunc(keys, sought) {
				return errFound
			}
			if cursor = next; err != nil || cursor == 0 {
				return err
			}
		}
		return errTooMany
	})
}

// inconclusive reports whether a search has failed in a way that another try would too.
func inconclusive(err error) bool {
	return !errors.Is(err, errFound) && (errors.Is(err, errTooMany) || refusal.Of(err) == refusal.NoPermission || refusal.Of(err) == refusal.Unsupported)
}
