package admin

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/admin/internal/migration"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/routing"
)

// downAfter is how long all of Redis must be away for an abort to do without it.
const downAfter = 3 * time.Second

func (s *service) AbortMigration(ctx context.Context, request *adminv1.AbortMigrationRequest) (*adminv1.AbortMigrationResponse, error) {
	observe, err := checkObserve(request.Observe)
	if err != nil {
		return nil, err
	}
	m, err := s.beginStep(ctx, request.Namespace, migration.Abort)
	if err != nil {
		return nil, err
	}
	response := new(adminv1.AbortMigrationResponse)
	switch {
	case m.arrived():
		return &adminv1.AbortMigrationResponse{Step: m.unchanged(ctx)}, nil
	case m.to == migration.Aborted:
		response.Step, err = m.end(ctx, request.Force, observe)
	case request.Discard:
		response.Step, err = m.discard(ctx, !m.redisAnswers(ctx))
	case m.redisIsDown(ctx):
		response.Step, err = m.discard(ctx, true)
	default:
		response.Step, response.Pushed, err = m.giveBack(ctx, request.Force)
	}
	if err != nil {
		return nil, err
	}
	if givenUp := m.from.GivenUp; len(givenUp) > 0 {
		warn(response.Step, "these servers have missed deletes, so the gateways fail their keys while passing; "+
			"empty each before any client uses it directly: %s", strings.Join(givenUp, ", "))
	}
	return response, nil
}

// redisAnswers reports whether any master does.
func (m move) redisAnswers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, downAfter)
	defer cancel()
	var answers atomic.Bool
	_ = m.backends.Of(m.namespace).Redis.Router().EachMaster(ctx, func(ctx context.Context, master routing.Master) error {
		answers.CompareAndSwap(false, master.Client.Ping(ctx).Err() == nil)
		return nil
	})
	return answers.Load()
}

// redisIsDown reports whether Redis stays silent for downAfter. It waits that long since a
// mere restart is no reason to discard items.
func (m move) redisIsDown(ctx context.Context) bool {
	for began := time.Now(); !m.redisAnswers(ctx); {
		if time.Since(began) >= downAfter || sleep(ctx, downAfter/10) != nil {
			return true
		}
	}
	return false
}

// discard goes back to passing without what only Redis has, and says how much that is.
func (m *move) discard(ctx context.Context, redisIsDown bool) (step *adminv1.MigrationStep, err error) {
	if err = m.aim(migration.Discard); err == nil {
		err = m.callRoll(ctx)
	}
	if err == nil {
		step, err = m.change(ctx, "discard", true)
	}
	if err != nil {
		return nil, err
	}
	if !redisIsDown {
		if lost, err := m.migrations.OnlyInRedis(ctx, m.namespace); err == nil {
			warn(step, "this has lost up to %d items, which only Redis had", lost)
			m.emptyRedis(ctx, step)
			return step, nil
		}
	}
	var written uint64
	if listed, err := m.readMigrations(ctx, &adminv1.ListMigrationsRequest{Namespace: m.namespace}, nil); err == nil {
		written = listed.Migrations[0].Total.Written
	}
	warn(step, "Redis does not answer, so this may have lost %d items: the gateways count so many writes since the switch, "+
		"or since they last started; Redis keeps its copies, unused, until the next switch or abort", written)
	return step, nil
}

// emptyRedis removes the namespace's items from Redis. A failure is only a warning, since
// a failing Redis is one reason to abort.
func (m move) emptyRedis(ctx context.Context, step *adminv1.MigrationStep) {
	if err := m.migrations.EmptyRedis(ctx, m.namespace); err != nil {
		warn(step, "Redis keeps its copies, unused, until the next switch or abort: %v", err)
	}
}

// end leaves the namespace to Redis, which must then hold nothing stale.
func (m *move) end(ctx context.Context, force bool, observe time.Duration) (*adminv1.MigrationStep, error) {
	if err := m.callRoll(ctx); err != nil {
		return nil, err
	}
	if !force {
		if err := m.checkGatewaysUnused(ctx, observe); err != nil {
			return nil, err
		}
	}
	unemptied := m.migrations.EmptyRedis(ctx, m.namespace)
	if unemptied != nil && !force {
		return nil, refusef("cannot make sure that the namespace is empty in Redis: %v; --force ends the migration anyway", unemptied)
	}
	step, err := m.change(ctx, "force", force)
	if err == nil && unemptied != nil {
		warn(step, "Redis may hold stale items of this namespace, so run `rcctl flush --namespace %s` before it is used: %v", m.namespace, unemptied)
	}
	return step, err
}

func warn(step *adminv1.MigrationStep, format string, args ...any) {
	step.Warnings = append(step.Warnings, fmt.Sprintf(format, args...))
}
