package admin

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// A rule is added in three steps, and removed in the same three:
//
//  1. All nodes take it up together, as they do a stage of a migration.
//  2. The node that was called converts the items that no client has written since.
//  3. All nodes together stop looking at the former form.
//
// Clients are served correctly between the steps, so a command that is interrupted can run again.

func (s *service) ListShares(_ context.Context, request *adminv1.ListSharesRequest) (*adminv1.ListSharesResponse, error) {
	response, all := &adminv1.ListSharesResponse{}, s.agent.Migrations()
	for _, namespace := range slices.Sorted(maps.Keys(all)) {
		for _, rule := range all[namespace].Rules {
			if request.Namespace == "" || request.Namespace == namespace {
				response.Shares = append(response.Shares, describeRule(namespace, rule))
			}
		}
	}
	return response, nil
}

func describeRule(namespace string, r migrate.Rule) *adminv1.Share {
	return &adminv1.Share{
		Namespace: namespace, Prefix: r.Prefix, RedisPrefix: r.As, Flags: r.Flags, IntegerFlags: r.IntegerFlags,
		LockInfix: r.LockInfix, LockSuffix: r.LockSuffix, State: string(r.State),
	}
}

func (s *service) AddShare(request *adminv1.AddShareRequest, stream grpc.ServerStreamingServer[adminv1.AddShareResponse]) error {
	ctx := stream.Context()
	rule, err := parseRule(request.Share)
	if err != nil {
		return invalid(err)
	}
	m, err := s.openSharing(ctx, request.Share.Namespace, rule.Prefix)
	if err != nil {
		return err
	}
	rule, census, err := m.admitRule(ctx, rule, request)
	if err != nil {
		return err
	}
	done := &adminv1.Conversion{Expected: census.Items}
	if rule.State != migrate.Shared && request.DryRun {
		rule.State = ""
	} else if rule.State != migrate.Shared {
		send := func(c *adminv1.Conversion) error { return stream.Send(&adminv1.AddShareResponse{Conversion: c}) }
		if done, err = m.convert(ctx, rule, census.Items, request.Rate, request.Force, send); err != nil {
			return err
		}
		rule.State = migrate.Shared
	}
	if !request.DryRun {
		if err := m.migrations.Tidy(ctx, rule.Share()); err != nil {
			return refusef("the items are converted, but Redis clients may still meet what the conversion has left (%v); run the command again", err)
		}
	}
	return stream.Send(&adminv1.AddShareResponse{Conversion: done, Share: describeRule(m.namespace, rule)})
}

func (s *service) RemoveShare(request *adminv1.RemoveShareRequest, stream grpc.ServerStreamingServer[adminv1.RemoveShareResponse]) error {
	ctx := stream.Context()
	m, err := s.openSharing(ctx, request.Namespace, request.Prefix)
	if err != nil {
		return err
	}
	rule, found := m.from.Rules.Find(request.Prefix)
	if !found {
		// An add may have ended before its first rule was in force.
		if m.from.Stage == migrate.Sharing && len(m.from.Rules) == 0 && !request.DryRun {
			err = m.enact(ctx, nil)
		}
		return cmp.Or(err, status.Errorf(codes.NotFound, "the namespace %s does not share the prefix %+.300q; see `rcctl share list`", m.namespace, request.Prefix))
	}
	state := rule.State
	rule.State = migrate.Removing
	census, err := m.migrations.Census(ctx, m.terms().Terms, rule)
	if err != nil {
		return refusef("cannot count the items: %v", err)
	}
	done := &adminv1.Conversion{Expected: census.Items}
	if !request.DryRun {
		state = ""
		send := func(c *adminv1.Conversion) error { return stream.Send(&adminv1.RemoveShareResponse{Conversion: c}) }
		if done, err = m.convert(ctx, rule, census.Items, request.Rate, false, send); err != nil {
			return err
		}
		_ = m.migrations.Tidy(ctx, rule.Share()) // An unfinished add may have left placeholders, which also expire.
	}
	rule.State = state
	return stream.Send(&adminv1.RemoveShareResponse{Conversion: done, Share: describeRule(m.namespace, rule)})
}

// convert takes the three steps for a rule that is being added or removed.
func (m *move) convert(ctx context.Context, rule migrate.Rule, expected uint64, rate uint32, force bool,
	send func(*adminv1.Conversion) error,
) (*adminv1.Conversion, error) {
	others, action, after := m.from.Rules.Without(rule.Prefix), "share remove", m.from.Rules.Without(rule.Prefix)
	if shared := rule; rule.State == migrate.Adding {
		shared.State = migrate.Shared
		action, after = "share add", append(after, shared)
	}
	if during := append(slices.Clip(others), rule); !during.Equal(m.from.Rules) {
		err := m.enact(ctx, during)
		if err := m.auditChange(ctx, err, action, "namespace", m.namespace, "prefix", string(rule.Prefix), "as", string(rule.As), "force", force); err != nil {
			return nil, err
		}
	}

	var tally migrate.Tally
	var latest atomic.Pointer[migrate.Tally]
	describe := func(t *migrate.Tally) *adminv1.Conversion {
		return &adminv1.Conversion{Expected: expected, Converted: t.Copied + t.Present, Skipped: t.Gone, Failed: t.Failed}
	}
	latest.Store(&migrate.Tally{})
	err := m.reporting(ctx, func() error { return send(describe(latest.Load())) }, func(ctx context.Context) (err error) {
		options := migrate.CopyOptions{Terms: m.terms, Rate: int(rate), Progress: func(t migrate.Tally) { latest.Store(&t) }}
		tally, err = m.migrations.Convert(ctx, m.namespace, options, force)
		return err
	})
	const meanwhile = "Memcached clients are served as before. "
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, migrate.ErrStage):
		return nil, refusef("another command has changed the rule; see `rcctl share list`")
	case tally.FirstFailure != nil && rule.State == migrate.Adding:
		return nil, refusef("%d items were not converted, such as %v. "+meanwhile+"Run the command again, with --force to delete those that do not fit the rule, "+
			"or go back with `rcctl share remove`", tally.Failed, tally.FirstFailure)
	case err != nil || tally.FirstFailure != nil:
		return nil, refusef("not every item was converted: %v. "+meanwhile+"Run the command again", cmp.Or(err, tally.FirstFailure))
	}
	return describe(&tally), m.enact(ctx, after)
}

// enact has all nodes take up rules together. It fails if the namespace has changed since m.from.
func (m *move) enact(ctx context.Context, rules migrate.Rules) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if m.from.Stage == migrate.None {
		// Without rules, the stage only lets the nodes count and hold the namespace's requests.
		started, err := m.agent.StartMigration(ctx, m.from, migrate.Plan{}, migrate.Sharing)
		if err == nil {
			err = m.standAt(ctx, started)
		}
		if err != nil {
			return err
		}
	}
	if err := m.callRoll(ctx); err != nil {
		return err
	}
	to := cluster.Position{Stage: migrate.Sharing, Rules: rules}
	if len(rules) == 0 {
		to = cluster.Position{}
	}
	state, err := m.agent.ProposeMigration(ctx, m.from, to)
	if err == nil {
		state, err = m.agent.Outcome(ctx, m.namespace, state)
	}
	if err != nil {
		return err
	}
	m.agent.AwaitTaken(ctx, m.namespace, state) // A node that lags still holds its requests.
	return m.standAt(ctx, state)
}

// standAt makes state, which was just stored, the standing that the next change rests on.
func (m *move) standAt(ctx context.Context, state cluster.Migration) (err error) {
	if m.from, err = m.agent.Migration(ctx, m.namespace); err == nil && m.from.Step != state.Step {
		return refusef("another command has changed the namespace meanwhile; see `rcctl share list`, and try again")
	}
	return err
}
