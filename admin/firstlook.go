package admin

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/routing/refusal"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// A search for hashes holds up a new cluster, so it ends after a million keys of a master.
const searchSteps, searchCount = 1000, 1000

var (
	errHashes  = errors.New("it already holds items as hashes, which Redis clients may be reading")
	errTooMany = errors.New("it has too many keys to rule out items that Redis clients read")
)

// FirstLook comes before this node serves anything from a Redis. A cluster that
// looks new may be an old one whose etcd was lost, and then only Redis can tell.
// logins are the namespaces for which the cluster's marks there require a login.
func (s *service) FirstLook(ctx context.Context, router *routing.Router, logins []string) error {
	snapshot := s.agent.Snapshot()
	open := func(namespace string) bool { return !snapshot.InForce.In(namespace).AuthRequired }
	if snapshot.Settings.First && slices.ContainsFunc(logins, open) {
		if err := s.agent.RequireLogins(ctx); err != nil {
			return err
		}
		s.log.Warn("etcd has no settings for this cluster, but its marks in Redis say that it required logins, so it stays closed; "+
			"start a node that has its data folder, or for a new start run `rcctl config set auth_required false`", "namespaces", strings.Join(logins, ","))
	}
	if !snapshot.Settings.Undecided {
		return nil
	}
	switch err := router.EachMaster(ctx, searchHashes); {
	case errors.Is(err, errHashes), errors.Is(err, errTooMany), refusal.Of(err) == refusal.NoPermission, refusal.Of(err) == refusal.Unsupported:
		s.log.Info("this new cluster starts with value_encoding=raw, because of its Redis", "reason", err)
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

func (s *service) unsearched(b *backend.Backend) bool {
	if b.Redis == nil {
		return false
	}
	_, done := s.searched.Load(b.Redis.Router())
	return !done
}

func searchHashes(ctx context.Context, m routing.Master) error {
	var cursor uint64
	for range searchSteps {
		keys, next, err := m.Client.ScanType(ctx, cursor, keyspace.Pattern, searchCount, "hash").Result()
		if slices.ContainsFunc(keys, func(key string) bool { _, isItem := keyspace.Parse(key); return isItem }) {
			return errHashes
		}
		if cursor = next; err != nil || cursor == 0 {
			return err
		}
	}
	return errTooMany
}
