package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
	"github.com/redcouch/redcouch/admin/internal/migration"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (s *service) StartMigration(ctx context.Context, request *adminv1.StartMigrationRequest) (*adminv1.StartMigrationResponse, error) {
	in, err := parseIntent(request)
	if err != nil {
		return nil, err
	}
	if err := s.refuseCollections(request.Namespace); err != nil {
		return nil, err
	}
	m, err := s.beginStep(ctx, request.Namespace, migration.Start)
	if err != nil {
		return nil, err
	}
	if plan := m.from.Plan; m.arrived() {
		if plan.Pool().String() != in.pool.String() || plan.MaxTTL != in.maxTTL || !in.rules.Within(plan.Rules()) {
			return nil, refusef("the namespace %s is already %s, from %s; see %s", m.namespace, m.from.Stage, plan.Pool(), m.command("status"))
		}
		return &adminv1.StartMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if err := m.from.Obstructed(); err != nil {
		return nil, err
	}
	f, err := m.foresee(ctx, in)
	if err != nil {
		return nil, err
	} else if len(f.refusals) > 0 {
		return nil, refusef("%s", strings.Join(f.refusals, ". Also, "))
	}
	response := &adminv1.StartMigrationResponse{SampledKeys: uint32(f.Match.Keys), PlacementScore: f.Match.Score}
	if response.Step, err = m.start(ctx, f.Plan, request.DryRun); err == nil {
		response.Step.Warnings = append(response.Step.Warnings, f.warnings...)
	}
	return response, err
}

func (m move) start(ctx context.Context, plan migrate.Plan, dryRun bool) (*adminv1.MigrationStep, error) {
	if dryRun {
		foreseen := describeMigration(m.namespace, cluster.Migration{Plan: plan})
		foreseen.Next = "Run the command again without --dry-run."
		return &adminv1.MigrationStep{Migration: foreseen}, nil
	}
	return m.open(ctx, plan)
}

// open begins a new move, in the stage that the step leads to.
func (m move) open(ctx context.Context, plan migrate.Plan) (*adminv1.MigrationStep, error) {
	state, err := m.agent.StartMigration(ctx, m.from, plan, m.to.Stage())
	if err := m.auditChange(ctx, err, "migrate "+string(m.step), "namespace", m.namespace, "pool", plan.Pool().String(), "placement", placement.Quote(plan.Rules().Flags()...)); err != nil {
		return nil, err
	}
	return m.taken(ctx, state), nil
}

// checkUnclaimed refuses a pool that leads back to the gateways, or that another namespace
// moves from. The other namespace's writes would delete this one's items.
func (m move) checkUnclaimed(ctx context.Context, pool migrate.Pool) error {
	claimed := map[string]string{}
	for namespace, other := range m.agent.Migrations() {
		for _, server := range other.Plan.Servers {
			for _, addr := range spellings(ctx, server.Addr) {
				if namespace != m.namespace && other.Stage != migrate.None {
					claimed[addr] = "the namespace " + namespace + " is already moving from it"
				}
			}
		}
	}
	for _, member := range m.agent.Snapshot().Membership.Members {
		for _, addr := range cluster.AddressesOf(member) {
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
	if strings.HasPrefix(addr, address.UnixPrefix) {
		return all
	}
	host, port := address.Split(addr)
	for _, ip := range addressesOf(ctx, host) { // The survey reports a name that fails.
		all = append(all, address.Join(ip.String(), port))
	}
	return all
}

// checkReached has every node log in to the pool.
func (m move) checkReached(ctx context.Context, pool migrate.Pool) error {
	reached, err := m.ReachPool(ctx, &adminv1.ReachPoolRequest{Pool: pool.String()})
	if failures := reached.GetFailures(); len(failures) > 0 {
		return fmt.Errorf("the node %s cannot use the pool: %s", failures[0].Node, failures[0].Error)
	}
	return err
}

// checkReachable refuses a namespace that no client can use. Its application would
// land in another, and might flush the pool that that one moves from.
func (m move) checkReachable() error {
	byLogin := false
	for user := range m.agent.Snapshot().Users.All() {
		byLogin = byLogin || slices.Contains(user.Namespaces, m.namespace)
	}
	if !m.from.Reached(byLogin) {
		return fmt.Errorf("no listener or user reaches the namespace %s, so its applications would land in another; "+
			"start the gateways with --listen %[1]s=HOST:PORT, or run `rcctl user add NAME --namespace %[1]s`", m.namespace)
	}
	return nil
}

// checkAlone refuses a namespace that gateways outside this cluster's etcd serve from
// the same Redis. They would not learn of the move.
func (m move) checkAlone(ctx context.Context) (former []marks.Gateway, _ error) {
	others, err := m.wardenOf(m.namespace).Outsiders(ctx, m.namespace)
	if err != nil {
		return nil, fmt.Errorf("cannot ask Redis who else serves the namespace: %w", err)
	}
	if i := slices.IndexFunc(others, marks.Gateway.Live); i >= 0 {
		return nil, fmt.Errorf("the gateway %s of the cluster %s also serves the namespace %s from this Redis, and would not follow the move; "+
			"the items there may be its own. Give all gateways the same --etcd and --cluster, or move into another --namespace", others[i].Node, others[i].Cluster, m.namespace)
	}
	return others, nil
}

// checkOurs refuses a namespace that others use, or that Redis holds items of.
func (m move) checkOurs(ctx context.Context) error {
	former, err := m.checkAlone(ctx)
	if err != nil {
		return err
	}
	used, err := m.migrations.InRedis(ctx, m.namespace)
	if err != nil {
		return fmt.Errorf("cannot make sure that the namespace is empty in Redis: %w", err)
	} else if !used {
		return nil
	}
	whose := "this cluster's, or those of any other program on this Redis"
	if len(former) > 0 {
		whose = fmt.Sprintf("those of the cluster %s, whose gateway %s served it until %s", former[0].Cluster, former[0].Node, former[0].Seen.UTC().Format(time.DateTime+" UTC"))
	}
	return fmt.Errorf("the namespace %s already holds items in Redis, which would beat the pool's. They may be %s. "+
		"Give another --namespace, or if nobody needs them, remove them with `rcctl flush --namespace %[1]s`", m.namespace, whose)
}

func (s *service) ReachPool(ctx context.Context, request *adminv1.ReachPoolRequest) (*adminv1.ReachPoolResponse, error) {
	pool, err := migrate.ParsePool(request.Pool)
	if err != nil {
		return nil, invalid(err)
	}
	reach := func(ctx context.Context, _ *adminv1.ReachPoolRequest) (*adminv1.ReachPoolResponse, error) {
		var reply adminv1.ReachPoolResponse
		if _, err := s.backends.Of(backend.Default).Store.Reach(ctx, pool); err != nil {
			reply.Failures = []*adminv1.NodeError{{Node: s.identity.Name, Error: err.Error()}}
		}
		return &reply, nil
	}
	answers, unanswered, err := fanOut(ctx, s, request.Node, forwarding(request, peerAPI.ReachPool, reach))
	response := &adminv1.ReachPoolResponse{Failures: unanswered}
	for _, a := range answers {
		response.Failures = append(response.Failures, a.reply.Failures...)
	}
	return response, err
}
