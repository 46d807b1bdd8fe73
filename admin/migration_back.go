package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/admin/internal/migration"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (s *service) BackMigration(ctx context.Context, request *adminv1.BackMigrationRequest) (*adminv1.BackMigrationResponse, error) {
	start := cmp.Or(request.Start, new(adminv1.StartMigrationRequest))
	if start.DryRun {
		return nil, invalid(errors.New("the way back has no dry run"))
	}
	if err := s.refuseCollections(start.Namespace); err != nil {
		return nil, err
	}
	m, err := s.beginStep(ctx, start.Namespace, migration.Back)
	if err != nil {
		return nil, err
	}
	known := m.from.Plan
	if m.to == migration.Warming {
		known = m.from.Former
	}
	if start.Pool == "" && len(known.Servers) == 0 {
		return nil, refusef("the gateways remember no pool for %s; name it and its placement, as in %s", m.namespace, m.command("back memcached://HOST:PORT --placement NAME"))
	}
	start.Pool = cmp.Or(start.Pool, known.Pool().String())
	in, err := parseIntent(start)
	switch {
	case err != nil:
		return nil, err
	case m.to == migration.Warming:
		err = m.reopen(ctx, in, known)
	case in.pool.String() != known.Pool().String() || !in.rules.Within(known.Rules()):
		err = refusef("the namespace %s is %s, and can only go back to %s with the placement that it has", m.namespace, m.from.Stage, known.Pool())
	case m.arrived():
		return &adminv1.BackMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if err != nil {
		return nil, err
	}
	step, pushed, err := m.giveBack(ctx, in.force)
	return &adminv1.BackMigrationResponse{Step: step, Pushed: pushed}, err
}

// reopen begins a move that is warming from an empty pool. That serves what Redis
// alone does, so the nodes need not begin at the same moment.
func (m *move) reopen(ctx context.Context, in intent, former migrate.Plan) error {
	if err := cmp.Or(m.from.Obstructed(), m.from.MayReturn(), m.checkUnclaimed(ctx, in.pool)); err != nil {
		return err
	}
	if m.settingsOf(m.namespace).ItemLocks {
		return refusef("the setting item_locks is on for %s, so its clients use Couchbase's locks or extended attributes, which memcached has no place for; "+
			"if they no longer do, turn it off and run the command again", m.namespace)
	}
	if in.rules.Within(former.Rules()) {
		in.rules = former.Rules()
	}
	if in.rules.Scheme == "" && len(in.pool.Servers) > 1 {
		return refusef("an empty pool does not show how its clients choose a server; give --placement")
	}
	if _, err := m.checkAlone(ctx); err != nil {
		return refusef("%v", err)
	}
	found, err := m.migrations.Survey(ctx, in.pool, in.rules, func(migrate.Items) {})
	if err == nil {
		found.Match.Replicated = former.Replicated // An empty pool does not show them.
		found.Plan = found.Plan.Following(found.Match)
		err = cmp.Or(checkEmpty(found, in.force), found.Unplaced, migrate.Fit(found.Plan.Servers), m.checkReached(ctx, in.pool), m.from.Admits(found.Plan))
	}
	if err != nil {
		return refusef("%v", err)
	}
	if err := m.countEvictionsFromNow(ctx); err != nil {
		return err
	}
	found.Plan.MaxTTL = cmp.Or(in.maxTTL, former.MaxTTL)
	if _, err := m.open(ctx, found.Plan); err != nil {
		return err
	}
	return m.reread(ctx)
}

// checkEmpty refuses servers that may hold items, which have missed every write to Redis.
func checkEmpty(found migrate.Survey, force bool) error {
	for i, server := range found.Servers {
		switch addr := found.Plan.Servers[i].Addr; {
		case server.Items > 0 && server.Unlisted == nil:
			return fmt.Errorf("memcached %s holds %d items, which would beat the newer ones in Redis; restart it or send it flush_all, and try again", addr, server.Items)
		case (server.Items > 0 || !server.Counted) && !force:
			return fmt.Errorf("cannot make sure that memcached %s holds no items, which would beat the newer ones in Redis; empty it, and use --force", addr)
		}
	}
	return nil
}

// giveBack takes a namespace from warming or returning to passing, with its items.
func (m *move) giveBack(ctx context.Context, force bool) (step *adminv1.MigrationStep, pushed uint64, err error) {
	if m.to == migration.Returning {
		if err := m.beginReturn(ctx, force); err != nil {
			return nil, 0, err
		}
	}
	began := m.from
	tally, loss, err := m.pushAll(ctx)
	switch {
	case err != nil:
		return nil, 0, refusef("the namespace %s is returning, and not all of its items are back: %v. Run the command again, or give up the rest with %s",
			m.namespace, err, m.command("abort --discard"))
	case loss != nil && !force:
		return nil, 0, refusef("the namespace %s stays returning, since %v. Mend that and run the command again, accept the loss with --force, or stay with Redis by %s",
			m.namespace, loss, m.command("switch"))
	}
	if err := m.reread(ctx); err != nil {
		return nil, 0, err
	}
	if m.from.ID != began.ID || !m.from.Since.Equal(began.Since) || !slices.Equal(m.from.GivenUp, began.GivenUp) {
		return nil, 0, refusef("another command changed the migration meanwhile; see %s", m.command("status"))
	}
	if err := m.callRoll(ctx); err != nil {
		return nil, 0, err
	}
	if step, err = m.change(ctx, "pushed", tally.Copied, "failed", tally.Failed, "force", force); err != nil {
		return nil, 0, err
	}
	if loss != nil {
		warn(step, "items were lost, since %v", loss)
	}
	m.emptyRedis(ctx, step)
	return step, tally.Copied, nil
}

// beginReturn checks that the old pool can take the items, and has it take the writes.
func (m *move) beginReturn(ctx context.Context, force bool) error {
	var givenUp []string
	err := m.from.MayReturn()
	if err == nil {
		givenUp, err = m.checkOldPool(ctx, force)
	}
	if err == nil && m.migrations.FlushDue(m.namespace) {
		err = errors.New("a delayed flush is under way, and would take the items that go back; try again when it has ended")
	}
	if err != nil {
		return refusef("%v; or leave the newer items behind with %s", err, m.command("abort --discard"))
	}
	if err := m.callRoll(ctx); err != nil {
		return err
	}
	m.givenUp = givenUp
	if _, err := m.change(ctx, "force", force); err != nil {
		return err
	}
	return m.reread(ctx)
}

// checkOldPool returns the servers that stay given up. One that is empty again has
// nothing stale, and is taken back.
func (m move) checkOldPool(ctx context.Context, force bool) (givenUp []string, _ error) {
	inUse := m.from.Plan.Pool()
	inUse.Servers, inUse.Repeating = nil, nil
	for _, server := range m.from.Plan.Servers {
		if slices.Contains(m.from.GivenUp, server.Addr) {
			alone := migrate.Pool{Servers: []placement.Server{server.Server}, TLS: inUse.TLS, User: inUse.User}
			if found, err := m.migrations.Survey(ctx, alone, placement.Rules{}, func(migrate.Items) {}); err != nil || checkEmpty(found, force) != nil {
				givenUp = append(givenUp, server.Addr)
				continue
			}
		}
		inUse.Servers = append(inUse.Servers, server.Server)
	}
	if len(givenUp) > 0 && !force || len(inUse.Servers) == 0 {
		return nil, fmt.Errorf("the items of these servers cannot go back, since they are given up: %s. Start each again empty and repeat the command. "+
			"--force takes back a proxy, whose servers you must have emptied, and accepts the loss for any other",
			strings.Join(givenUp, ", "))
	}
	servers, err := m.migrations.Reach(ctx, inUse)
	if err != nil {
		return nil, fmt.Errorf("cannot use the pool: %w. Bring the server back, or give it up", err)
	}
	return givenUp, cmp.Or(migrate.Fit(servers), m.checkReached(ctx, inUse))
}

// pushAll returns a loss if the old pool would then lack items that Redis has.
func (m move) pushAll(ctx context.Context) (tally migrate.Tally, loss, err error) {
	running, cancel := context.WithCancel(m.life)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	var after []map[string]int64
	before, err := m.migrations.OldStats(running, m.namespace)
	if err == nil {
		tally, err = m.migrations.CopyBack(running, m.namespace, migrate.CopyOptions{Terms: m.terms})
	}
	if err == nil {
		after, err = m.migrations.OldStats(running, m.namespace)
	}
	for i := range after {
		if n := after[i]["evictions"] - before[i]["evictions"]; n > 0 {
			loss = fmt.Errorf("memcached %s has evicted %d items, and needs more memory", m.from.Plan.Servers[i].Addr, n)
		}
	}
	if tally.Failed > 0 {
		loss = fmt.Errorf("the old pool did not take %d items, such as %w", tally.Failed, tally.FirstFailure)
	}
	return tally, loss, err
}
