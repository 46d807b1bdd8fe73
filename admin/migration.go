package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/migration"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// move is one call's work on the migration of a namespace.
type move struct {
	*service
	migrations *migrate.Store // of the namespace's back end
	namespace  string
	from       cluster.Standing
	// step leads from there to the place to, with the servers givenUp.
	step    migration.Step
	to      migration.Place
	givenUp []string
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
func (s *service) openMigration(ctx context.Context, namespace string) (m move, err error) {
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

// beginStep is openMigration that refuses a step which does not apply.
func (s *service) beginStep(ctx context.Context, namespace string, step migration.Step) (move, error) {
	m, err := s.openMigration(ctx, namespace)
	if err == nil {
		err = m.aim(step)
	}
	return m, err
}

func (m *move) aim(step migration.Step) (err error) {
	m.step, m.givenUp = step, m.from.GivenUp
	if m.to, err = step.To(m.namespace, m.from.Migration); err != nil {
		return refusef("%v", err)
	}
	return nil
}

// reread is for a step that goes on after a change.
func (m *move) reread(ctx context.Context) (err error) {
	if m.from, err = m.agent.Migration(ctx, m.namespace); err != nil {
		return err
	}
	return m.aim(m.step)
}

func (m *move) callRoll(ctx context.Context) (err error) {
	m.from, err = m.agent.CallRoll(ctx, m.from)
	return err
}

// arrived reports whether the step leads to where the migration is.
func (m move) arrived() bool { return m.to == migration.PlaceOf(m.from.Migration) }

func (m move) command(step string) string { return migration.Command(m.namespace, step) }

// unchanged is the outcome of a step that had been taken before.
func (m move) unchanged(ctx context.Context) *adminv1.MigrationStep {
	step := m.taken(ctx, m.from.Migration)
	step.Changed = false
	return step
}

// taken waits for every node to run with state.
func (m move) taken(ctx context.Context, state cluster.Migration) *adminv1.MigrationStep {
	step := &adminv1.MigrationStep{Migration: describeMigration(m.namespace, state), Changed: true}
	if behind := m.agent.AwaitTaken(ctx, m.namespace, state); len(behind) > 0 {
		warn(step, "these nodes have not confirmed the stage: %s; see `rcctl nodes`", strings.Join(behind, ", "))
	}
	return step
}

// change takes the migration to where the step leads, on every node. It goes on when
// the caller leaves, since the outcome must still reach the audit trail.
func (m move) change(ctx context.Context, details ...any) (*adminv1.MigrationStep, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	ctx, began := context.WithoutCancel(ctx), time.Now()
	to, action := cluster.Position{Stage: m.to.Stage(), GivenUp: m.givenUp}, "migrate "+strings.Fields(string(m.step))[0]
	state, err := m.agent.ProposeMigration(ctx, m.from, to)
	if err == nil {
		state, err = m.agent.Outcome(ctx, m.namespace, state)
	}
	if err := m.auditChange(ctx, err, action, append([]any{"namespace", m.namespace, "stage", to.Stage.String()}, details...)...); err != nil {
		return nil, err
	}
	step := m.taken(ctx, state)
	step.Pause = durationpb.New(time.Since(began))
	if to.Stage == migrate.None {
		_ = m.migrations.ForgetLifetimes(ctx, m.from.ID, m.from.Plan) // They also end by themselves.
	}
	return step, nil
}

func (s *service) SwitchMigration(ctx context.Context, request *adminv1.SwitchMigrationRequest) (*adminv1.SwitchMigrationResponse, error) {
	observe, err := checkObserve(request.Observe)
	if err != nil {
		return nil, err
	}
	m, err := s.beginStep(ctx, request.Namespace, migration.Switch)
	if err != nil {
		return nil, err
	} else if m.arrived() {
		return &adminv1.SwitchMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if _, err := m.checkAlone(ctx); err != nil {
		return nil, refusef("%v", err)
	}
	if err := m.countEvictionsFromNow(ctx); err != nil {
		return nil, err
	}
	if err := m.callRoll(ctx); err != nil {
		return nil, err
	}
	// While passing, whatever Redis holds is left from an earlier switch, and has gone stale since.
	if m.from.Stage == migrate.Passing {
		if err := m.migrations.EmptyRedis(ctx, m.namespace); err != nil {
			return nil, refusef("cannot make sure that the namespace is empty in Redis: %v", err)
		}
	}
	if !request.Force {
		if err := m.checkNoOtherClients(ctx, observe); err != nil {
			return nil, err
		}
	}
	step, err := m.change(ctx, "force", request.Force)
	return &adminv1.SwitchMigrationResponse{Step: step}, err
}

func (s *service) GiveUpServer(ctx context.Context, request *adminv1.GiveUpServerRequest) (*adminv1.GiveUpServerResponse, error) {
	m, err := s.beginStep(ctx, request.Namespace, migration.GiveUp)
	switch {
	case err != nil:
		return nil, err
	case slices.Contains(m.givenUp, request.Address):
		return &adminv1.GiveUpServerResponse{Step: m.unchanged(ctx)}, nil
	case !slices.ContainsFunc(m.from.Plan.Servers, func(s migrate.Server) bool { return s.Addr == request.Address }):
		return nil, status.Errorf(codes.NotFound, "%.100q is no server of the pool %s", request.Address, m.from.Plan.Pool())
	}
	step, err := m.giveUp(ctx, request.Address, "the operator")
	if err == nil && m.to != migration.Warming {
		warn(step, "its keys fail until %s", m.command("switch"))
	}
	return &adminv1.GiveUpServerResponse{Step: step}, err
}

func (m *move) giveUp(ctx context.Context, addr, by string) (*adminv1.MigrationStep, error) {
	if err := m.callRoll(ctx); err != nil {
		return nil, err
	}
	m.givenUp = append(slices.Clone(m.givenUp), addr)
	return m.change(ctx, "server", addr, "by", by)
}

// giveUpForFlush is migrate.Config.GiveUp.
func (s *service) giveUpForFlush(ctx context.Context, namespace, addr string) error {
	m, err := s.beginStep(ctx, namespace, migration.GiveUp)
	if err == nil && m.to == migration.Warming && !slices.Contains(m.givenUp, addr) {
		_, err = m.giveUp(ctx, addr, "a flush")
	}
	return err
}

// current reports whether no request runs under an earlier snapshot.
func (s *service) current() bool {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	return s.gateway.AwaitApplied(now) == nil
}
