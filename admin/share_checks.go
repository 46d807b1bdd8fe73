package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/keyspace"
)

// longestPrefix leaves room for a key behind it.
const longestPrefix = 200

func parseRule(in *adminv1.Share) (migrate.Rule, error) {
	r := migrate.Rule{
		Prefix: in.GetPrefix(), As: in.GetRedisPrefix(), Flags: in.GetFlags(), IntegerFlags: in.GetIntegerFlags(),
		LockInfix: in.GetLockInfix(), LockSuffix: in.GetLockSuffix(), State: migrate.Adding,
	}
	if len(r.As) == 0 {
		r.As = r.Prefix
	}
	switch {
	case len(r.Prefix) == 0:
		return r, errors.New("the prefix is empty, so a flush would remove every key of Redis; give the application's keys a prefix")
	case max(len(r.Prefix), len(r.As), len(r.LockInfix), len(r.LockSuffix)) > longestPrefix:
		return r, fmt.Errorf("a prefix has at most %d bytes", longestPrefix)
	case (r.LockInfix == "") != (r.LockSuffix == ""):
		return r, errors.New("lock_infix and lock_suffix are given together")
	case keyspace.Overlaps(string(r.As)):
		return r, fmt.Errorf("the Redis prefix %+q overlaps the gateways' own keys, which begin with rc: or rc.; give another with --as", r.As)
	}
	return r, nil
}

func overlap(a, b []byte) bool { return bytes.HasPrefix(a, b) || bytes.HasPrefix(b, a) }

// openSharing reads where a namespace stands, and refuses if the rule with prefix cannot change now.
func (s *service) openSharing(ctx context.Context, namespace string, prefix []byte) (m move, err error) {
	if namespace, err = namespaceOrDefault(namespace); err != nil {
		return m, err
	}
	if s.backends.Of(namespace).Redis == nil {
		return m, refusef("no Redis client can reach the items of %s, which this gateway keeps in its own memory; start it with --redis", namespace)
	}
	if m, err = s.openMigration(ctx, namespace); err != nil {
		return m, err
	}
	if m.from.Stage != migrate.None && m.from.Stage != migrate.Sharing {
		return m, refusef("the namespace %s is moving in from memcached, so an item that a Redis client deletes would return from the old pool; "+
			"finish the move first: see %s", namespace, m.command("status"))
	}
	if other, converting := m.from.Rules.Converting(); converting && !bytes.Equal(other.Prefix, prefix) {
		return m, refusef("the prefix %+q is still being converted; let that command finish, or run it again", other.Prefix)
	}
	if err := m.from.MayShare(); err != nil {
		return m, err
	}
	if err := m.from.Obstructed(); err != nil {
		return m, err
	}
	if _, err := m.checkAlone(ctx); err != nil {
		return m, refusef("%v", err)
	}
	return m, nil
}

// admitRule returns the rule to add, which is Shared if there is nothing to do.
func (m move) admitRule(ctx context.Context, rule migrate.Rule, request *adminv1.AddShareRequest) (_ migrate.Rule, census migrate.Census, err error) {
	old, exists := m.from.Rules.Find(rule.Prefix)
	if exists && request.AdoptFlags {
		rule.Flags, rule.IntegerFlags = old.Flags, old.IntegerFlags
	}
	switch {
	case !exists:
		if err := m.checkPlace(ctx, rule, request.Force); err != nil {
			return rule, census, refusef("%v", err)
		}
	case old.Share() != rule.Share():
		return rule, census, refusef("the prefix %+q already has another rule; see `rcctl share list`, and remove that first", rule.Prefix)
	case old.State == migrate.Shared:
		return old, census, nil
	}
	if census, err = m.migrations.Census(ctx, m.terms().Terms, rule); err != nil {
		return rule, census, refusef("cannot examine the items: %v", err)
	}
	inUse := slices.Sorted(maps.Keys(census.Flags))
	if request.AdoptFlags && !exists && len(inUse) == 1 {
		rule.Flags, rule.IntegerFlags = inUse[0], inUse[0]
	}
	for _, flags := range inUse {
		if sample := census.Flags[flags]; flags != rule.Flags && flags != rule.IntegerFlags && !request.Force {
			return rule, census, refusef("%d of the sampled items, such as %+q, have the flags %d, and the rule has %d; Redis clients would misread them. "+
				"Give --flags or --integer-flags, or a longer prefix, or delete those items with --force", sample.Items, sample.Key, flags, rule.Flags)
		}
	}
	return rule, census, nil
}

// checkPlace refuses a new rule whose keys are not its own, or that no client could use.
func (m move) checkPlace(ctx context.Context, rule migrate.Rule, force bool) error {
	if len(m.from.Rules) >= store.MaxShares {
		return fmt.Errorf("a namespace shares at most %d prefixes", store.MaxShares)
	}
	for namespace, other := range m.agent.Migrations() {
		for _, r := range other.Rules {
			if namespace == m.namespace && overlap(r.Prefix, rule.Prefix) {
				return fmt.Errorf("the prefix %+q overlaps %+q, which is shared; see `rcctl share list`", rule.Prefix, r.Prefix)
			}
			if m.backends.Of(namespace).Address == m.backends.Of(m.namespace).Address && overlap(r.As, rule.As) {
				return fmt.Errorf("the Redis prefix %+q overlaps %+q, which the namespace %s shares; give another with --as", rule.As, r.As, namespace)
			}
		}
	}
	if err := m.checkReachable(); err != nil {
		return err
	}
	if err := m.migrations.MayShare(m.terms().Terms, rule.Share()); err != nil {
		return fmt.Errorf("cannot use the keys under %+q (%w); the Redis user needs that prefix among its key patterns", rule.As, err)
	}
	switch occupant, err := m.migrations.Occupant(ctx, rule.Share()); {
	case err != nil:
		return fmt.Errorf("cannot make sure that %+q is free in Redis: %w", rule.As, err)
	case occupant != "" && !force:
		return fmt.Errorf("the Redis prefix %+q already holds keys, such as %+.300q. They would beat the items of the same names, and a flush would remove them; "+
			"give another with --as, or take them as items with --force", rule.As, occupant)
	}
	return nil
}
