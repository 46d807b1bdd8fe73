package admin

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// longestMaxTTL is well within the times that memcached can spell.
const longestMaxTTL = 5 * 365 * 24 * time.Hour

func (s *service) StartMigration(ctx context.Context, request *adminv1.StartMigrationRequest) (*adminv1.StartMigrationResponse, error) {
	pool, err := migrate.ParsePool(request.Pool)
	if err != nil {
		return nil, invalid(err)
	}
	if len(request.StripPrefix) >= store.MaxKeyLength {
		return nil, invalid(errors.New("the prefix is longer than any key"))
	}
	longest, err := checkDuration("longest TTL", request.MaxTtl, 0, longestMaxTTL)
	if err != nil {
		return nil, err
	}
	maxTTL := int64(math.Ceil(longest.Seconds()))
	m, err := s.openMigration(ctx, request.Namespace)
	if err != nil {
		return nil, err
	}
	if plan := m.from.Plan; m.from.Stage != migrate.None {
		same := plan.Pool().String() == pool.String() && plan.MaxTTL == maxTTL &&
			(request.Placement == "" || request.Placement == string(plan.Scheme)) && (request.StripPrefix == "" || request.StripPrefix == string(plan.Prefix))
		if !same || m.from.Stage != migrate.Passing {
			return nil, refusef("the namespace %s is already %s, from %s; see %s", m.namespace, m.from.Stage, plan.Pool(), m.command("status"))
		}
		return &adminv1.StartMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if err := m.from.Obstructed(); err != nil {
		return nil, err
	}
	if err := m.checkUnclaimed(ctx, pool); err != nil {
		return nil, err
	}

	plan, match, err := m.migrations.Survey(ctx, pool, placement.Scheme(request.Placement), request.StripPrefix, maxTTL)
	if err != nil {
		return nil, refusef("%v", err)
	}
	if err := m.checkReached(ctx, request.Pool); err != nil {
		return nil, err
	}
	if err := m.checkEmpty(ctx); err != nil {
		return nil, err
	}
	response := &adminv1.StartMigrationResponse{SampledKeys: uint32(match.Keys), PlacementScore: match.Score}
	if response.Step, err = m.start(ctx, plan, request.DryRun); err == nil && match.Keys == 0 && len(plan.Servers) > 1 {
		response.Step.Warnings = append(response.Step.Warnings, "the pool listed too few keys to check the placement; with a wrong one, the gateways and your clients use different servers")
	}
	return response, err
}

func (m migration) start(ctx context.Context, plan migrate.Plan, dryRun bool) (*adminv1.MigrationStep, error) {
	if dryRun {
		foreseen := describeMigration(m.namespace, cluster.Migration{Plan: plan})
		foreseen.Next = "Run the command again without --dry-run."
		return &adminv1.MigrationStep{Migration: foreseen}, nil
	}
	state, err := m.agent.StartMigration(ctx, m.from, plan)
	if err := m.auditChange(ctx, err, "migrate start", "namespace", m.namespace, "pool", plan.Pool().String(), "placement", string(plan.Scheme)); err != nil {
		return nil, err
	}
	return m.taken(ctx, state), nil
}

// checkUnclaimed refuses a pool that leads back to the gateways, or that another
// namespace moves from. That one's writes would delete this one's items.
func (m migration) checkUnclaimed(ctx context.Context, pool migrate.Pool) error {
	claimed := map[string]string{}
	for namespace, other := range m.agent.Migrations() {
		for _, server := range other.Plan.Servers {
			for _, addr := range spellings(ctx, server.Addr) {
				claimed[addr] = "the namespace " + namespace + " is already moving from it"
			}
		}
	}
	for _, member := range m.agent.Snapshot().Membership.Members {
		for _, addr := range member.Addresses() {
			claimed[addr] = "it is the gateway " + member.Name
		}
	}
	for _, server := range pool.Servers {
		for _, addr := range spellings(ctx, server.Addr) {
			if reason := claimed[addr]; reason != "" {
				return refusef("cannot move from %s: %s", server.Addr, reason)
			}
		}
	}
	return nil
}

// spellings returns addr, and the same with each IP address of its host.
func spellings(ctx context.Context, addr string) []string {
	all := []string{addr}
	host, port := address.Split(addr)
	for _, ip := range addressesOf(ctx, host) { // The survey reports a name that fails.
		all = append(all, address.Join(ip.String(), port))
	}
	return all
}

func (m migration) checkReached(ctx context.Context, pool string) error {
	reached, err := m.ReachPool(ctx, &adminv1.ReachPoolRequest{Pool: pool})
	if failures := reached.GetFailures(); len(failures) > 0 {
		return refusef("the node %s cannot use the pool: %s", failures[0].Node, failures[0].Error)
	}
	return err
}

func (m migration) checkEmpty(ctx context.Context) error {
	used, err := m.migrations.InRedis(ctx, m.namespace)
	if err != nil {
		return refusef("cannot make sure that the namespace is empty in Redis: %v", err)
	}
	if used {
		return refusef("the namespace %s already holds items in Redis, which would beat the pool's; empty it with `rcctl flush --namespace %[1]s`, or give another --namespace", m.namespace)
	}
	return nil
}

func (s *service) ReachPool(ctx context.Context, request *adminv1.ReachPoolRequest) (*adminv1.ReachPoolResponse, error) {
	pool, err := migrate.ParsePool(request.Pool)
	if err != nil {
		return nil, invalid(err)
	}
	answers, unanswered, err := fanOut(ctx, s, request.Node, question[*adminv1.ReachPoolResponse]{
		local: func(ctx context.Context) (*adminv1.ReachPoolResponse, error) {
			var reply adminv1.ReachPoolResponse
			if _, err := s.backends.Of(backend.Default).Store.Reach(ctx, pool); err != nil {
				reply.Failures = []*adminv1.NodeError{{Node: s.identity.Name, Error: err.Error()}}
			}
			return &reply, nil
		},
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (*adminv1.ReachPoolResponse, error) {
			return peer.ReachPool(ctx, &adminv1.ReachPoolRequest{Node: name, Pool: request.Pool})
		},
	})
	response := &adminv1.ReachPoolResponse{Failures: unanswered}
	for _, a := range answers {
		response.Failures = append(response.Failures, a.reply.Failures...)
	}
	return response, err
}
