package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// migration is one call's work on the migration of a namespace.
type migration struct {
	*service
	migrations *migrate.Store // of the namespace's back end
	namespace  string
	from       cluster.Standing
}

func refusef(format string, args ...any) error {
	return status.Errorf(codes.FailedPrecondition, format, args...)
}

func namespaceOrDefault(name string) (string, error) {
	name = cmp.Or(name, store.DefaultNamespace)
	if err := checkNamespace(name); err != nil {
		return "", invalid(err)
	}
	return name, nil
}

// openMigration reads where a namespace stands.
func (s *service) openMigration(ctx context.Context, namespace string) (m migration, err error) {
	m.service = s
	if m.namespace, err = namespaceOrDefault(namespace); err != nil {
		return m, err
	}
	b := s.backends.Of(m.namespace)
	if m.migrations = b.Store; b.Redis == nil {
		return m, refusef("a migration moves items to Redis, and this gateway keeps those of %s in its own memory; start it with --redis", m.namespace)
	}
	if !s.listening.Load() {
		return m, refusef("%s has not begun to serve", s.identity.Name)
	}
	if err := s.checkServed(m.namespace); err != nil {
		return m, err
	}
	m.from, err = s.agent.Migration(ctx, m.namespace)
	return m, err
}

// migrateCommand spells a step for the operator.
func migrateCommand(namespace, step string) string {
	if namespace != store.DefaultNamespace {
		step += " --namespace " + namespace
	}
	return "`rcctl migrate " + step + "`"
}

func (m migration) command(step string) string { return migrateCommand(m.namespace, step) }

func (m migration) wrongStage() error {
	if m.from.Stage == migrate.None {
		return refusef("the namespace %s is not migrating; a move begins with %s", m.namespace, m.command("start memcached://HOST:PORT"))
	}
	return refusef("the namespace %s is still passing; run %s first", m.namespace, m.command("switch"))
}

// unchanged is the outcome of a step that had been taken before.
func (m migration) unchanged(ctx context.Context) *adminv1.MigrationStep {
	step := m.taken(ctx, m.from.Migration)
	step.Changed = false
	return step
}

// taken waits for every node to run with state.
func (m migration) taken(ctx context.Context, state cluster.Migration) *adminv1.MigrationStep {
	step := &adminv1.MigrationStep{Migration: describeMigration(m.namespace, state), Changed: true}
	if behind := m.agent.AwaitTaken(ctx, m.namespace, state); len(behind) > 0 {
		step.Warnings = append(step.Warnings, "these nodes have not confirmed the stage: "+strings.Join(behind, ", ")+"; see `rcctl nodes`")
	}
	return step
}

// change takes the migration to another position on every node. It goes on when
// the caller leaves, since the outcome must still reach the audit trail.
func (m migration) change(ctx context.Context, to cluster.Position, action string, details ...any) (*adminv1.MigrationStep, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ctx, began := context.WithoutCancel(ctx), time.Now()
	state, err := m.agent.ProposeMigration(ctx, m.from, to)
	if err == nil {
		state, err = m.agent.Outcome(ctx, m.namespace, state)
	}
	if err := m.auditChange(ctx, err, action, append([]any{"namespace", m.namespace, "stage", to.Stage.String()}, details...)...); err != nil {
		return nil, err
	}
	step := m.taken(ctx, state)
	step.Pause = durationpb.New(time.Since(began))
	return step, nil
}

func (m migration) at(stage migrate.Stage) cluster.Position {
	return cluster.Position{Stage: stage, GivenUp: m.from.GivenUp}
}

func (s *service) SwitchMigration(ctx context.Context, request *adminv1.SwitchMigrationRequest) (*adminv1.SwitchMigrationResponse, error) {
	observe, err := checkObserve(request.Observe)
	if err != nil {
		return nil, err
	}
	m, err := s.openMigration(ctx, request.Namespace)
	switch {
	case err != nil:
		return nil, err
	case m.from.Stage == migrate.None:
		return nil, m.wrongStage()
	case m.from.Stage == migrate.Warming:
		return &adminv1.SwitchMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if err := m.countEvictionsFromNow(ctx); err != nil {
		return nil, err
	}
	if m.from, err = s.agent.CallRoll(ctx, m.from); err != nil {
		return nil, err
	}
	// Whatever Redis holds is left from an earlier switch, and has gone stale since.
	if err := m.migrations.EmptyRedis(ctx, m.namespace); err != nil {
		return nil, refusef("cannot make sure that the namespace is empty in Redis: %v", err)
	}
	if !request.Force {
		if err := m.checkNoOtherClients(ctx, observe); err != nil {
			return nil, err
		}
	}
	step, err := m.change(ctx, m.at(migrate.Warming), "migrate switch", "force", request.Force)
	return &adminv1.SwitchMigrationResponse{Step: step}, err
}

func (s *service) AbortMigration(ctx context.Context, request *adminv1.AbortMigrationRequest) (*adminv1.AbortMigrationResponse, error) {
	observe, err := checkObserve(request.Observe)
	if err != nil {
		return nil, err
	}
	m, err := s.openMigration(ctx, request.Namespace)
	switch {
	case err != nil:
		return nil, err
	case m.from.Finished:
		return nil, refusef("the migration of %s is finished, and the old pool has missed every write since; `rcctl import` can fill a pool for the way back", m.namespace)
	case m.from.ID == "":
		return nil, m.wrongStage()
	case m.from.Stage == migrate.None:
		return &adminv1.AbortMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if m.from, err = s.agent.CallRoll(ctx, m.from); err != nil {
		return nil, err
	}
	var step *adminv1.MigrationStep
	if m.from.Stage == migrate.Warming {
		step, err = m.backToPassing(ctx)
	} else {
		step, err = m.end(ctx, request.Force, observe)
	}
	if err == nil && len(m.from.GivenUp) > 0 {
		step.Warnings = append(step.Warnings, "these servers have missed deletes, so the gateways fail their keys while passing; "+
			"empty each before any client uses it directly: "+strings.Join(m.from.GivenUp, ", "))
	}
	return &adminv1.AbortMigrationResponse{Step: step}, err
}

func (m migration) backToPassing(ctx context.Context) (*adminv1.MigrationStep, error) {
	step, err := m.change(ctx, m.at(migrate.Passing), "migrate abort")
	if err != nil {
		return nil, err
	}
	// A dead Redis is one reason to abort, so this must not fail the step.
	if err := m.migrations.EmptyRedis(ctx, m.namespace); err != nil {
		step.Warnings = append(step.Warnings, fmt.Sprintf("Redis keeps its copies, unused, until the next switch or abort: %v", err))
	}
	return step, nil
}

// end leaves the namespace to Redis, which must then hold nothing stale.
func (m migration) end(ctx context.Context, force bool, observe time.Duration) (*adminv1.MigrationStep, error) {
	if !force {
		if err := m.checkGatewaysUnused(ctx, observe); err != nil {
			return nil, err
		}
	}
	unemptied := m.migrations.EmptyRedis(ctx, m.namespace)
	if unemptied != nil && !force {
		return nil, refusef("cannot make sure that the namespace is empty in Redis: %v; --force ends the migration anyway", unemptied)
	}
	step, err := m.change(ctx, m.at(migrate.None), "migrate abort", "force", force)
	if err == nil && unemptied != nil {
		step.Warnings = append(step.Warnings, fmt.Sprintf("Redis may hold stale items of this namespace, so run `rcctl flush --namespace %s` before it is used: %v", m.namespace, unemptied))
	}
	return step, err
}

func (s *service) GiveUpServer(ctx context.Context, request *adminv1.GiveUpServerRequest) (*adminv1.GiveUpServerResponse, error) {
	m, err := s.openMigration(ctx, request.Namespace)
	switch {
	case err != nil:
		return nil, err
	case m.from.Stage == migrate.None:
		return nil, m.wrongStage()
	case slices.Contains(m.from.GivenUp, request.Address):
		return &adminv1.GiveUpServerResponse{Step: m.unchanged(ctx)}, nil
	case !slices.ContainsFunc(m.from.Plan.Servers, func(s migrate.Server) bool { return s.Addr == request.Address }):
		return nil, status.Errorf(codes.NotFound, "%.100q is no server of the pool %s", request.Address, m.from.Plan.Pool())
	}
	if m.from, err = s.agent.CallRoll(ctx, m.from); err != nil {
		return nil, err
	}
	to := cluster.Position{Stage: m.from.Stage, GivenUp: append(slices.Clone(m.from.GivenUp), request.Address)}
	step, err := m.change(ctx, to, "migrate give-up", "server", request.Address)
	if err == nil && to.Stage == migrate.Passing {
		step.Warnings = append(step.Warnings, "its keys fail until "+m.command("switch"))
	}
	return &adminv1.GiveUpServerResponse{Step: step}, err
}
