package admin

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/migration"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

type copyStream = grpc.ServerStreamingServer[adminv1.CopyMigrationResponse]

func (s *service) CopyMigration(request *adminv1.CopyMigrationRequest, stream copyStream) error {
	ctx := stream.Context()
	m, err := s.beginStep(ctx, request.Namespace, migration.Copy)
	if err != nil {
		return err
	}
	before, err := m.evicted(ctx, m.namespace)
	if len(m.from.Evicted) == 0 {
		m.from.Evicted = before
	}
	if err == nil && !request.Force {
		err = m.checkNoneEvicted(before)
	}
	if err != nil {
		return refusef("%v", err)
	}
	tally, err := m.copy(ctx, request, stream)
	s.audit(ctx, "migrate copy", "namespace", m.namespace, "rate", request.Rate, "copied", tally.Copied, "failed", tally.Failed, "complete", err == nil)
	last := describeTally(tally)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, migrate.ErrStage):
		err = refusef("the namespace %s is no longer warming; see %s", m.namespace, m.command("status"))
	case err != nil:
		err = refusef("%v", err)
	default:
		last.Step = m.afterCopy(ctx, tally, before.Processes())
	}
	if sendErr := stream.Send(last); err == nil {
		return sendErr
	}
	return err
}

// copy stops once Redis evicts, unless it is forced.
func (m move) copy(ctx context.Context, request *adminv1.CopyMigrationRequest, stream copyStream) (tally migrate.Tally, err error) {
	evicts := func() error {
		if request.Force {
			return nil
		}
		now, _ := m.evicted(ctx, m.namespace) // A silent Redis fails the items themselves.
		return m.checkNoneEvicted(now)
	}
	var latest atomic.Pointer[migrate.Tally]
	err = m.reporting(ctx, func() error {
		if stop := evicts(); stop != nil {
			return stop
		}
		if t := latest.Swap(nil); t != nil {
			return stream.Send(describeTally(*t))
		}
		return nil
	}, func(ctx context.Context) (err error) {
		tally, err = m.migrations.Copy(ctx, m.namespace, migrate.CopyOptions{
			Terms: m.terms, Rate: int(request.Rate), Progress: func(t migrate.Tally) { latest.Store(&t) },
		})
		return err
	})
	return tally, cmp.Or(err, evicts())
}

// terms are those that a client's batch has now.
func (m move) terms() store.Batch {
	settings := m.settingsOf(m.namespace).Settings
	return store.Batch{Terms: settings.Terms(m.namespace)}
}

func (m move) afterCopy(ctx context.Context, tally migrate.Tally, masters []string) *adminv1.MigrationStep {
	step := &adminv1.MigrationStep{Migration: describeMigration(m.namespace, m.from.Migration), Changed: tally.Copied > 0}
	if tally.Inexact {
		step.Warnings = append(step.Warnings, "a server can list its keys only in a way that may miss items in use; run the copy again to catch more")
	}
	if tally.Failed > 0 {
		return step
	}
	// The copy counts only if the stage has been this one all along.
	now, err := m.agent.Migration(ctx, m.namespace)
	if err == nil && now.ID == m.from.ID && now.Since.Equal(m.from.Since) {
		now.Evicted = m.from.Evicted
		now.Migration, err = m.agent.NoteCopied(ctx, now, cluster.Copy{Masters: masters, Stranded: tally.Stranded, StrandedGroup: tally.StrandedGroup})
	}
	if err != nil {
		step.Warnings = append(step.Warnings, "the copy is complete, but that could not be recorded: "+err.Error())
		return step
	}
	step.Migration = describeMigration(m.namespace, now.Migration)
	return step
}

func describeTally(t migrate.Tally) *adminv1.CopyMigrationResponse {
	out := &adminv1.CopyMigrationResponse{
		Expected: t.Expected, Listed: t.Listed, Copied: t.Copied, Present: t.Present, Gone: t.Gone, Misplaced: t.Misplaced, Failed: t.Failed,
		Stranded: t.Stranded, StrandedGroup: t.StrandedGroup,
	}
	if t.FirstFailure != nil {
		out.FirstFailure = t.FirstFailure.Error()
	}
	return out
}
