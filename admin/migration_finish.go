package admin

import (
	"context"
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/admin/internal/migration"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (s *service) FinishMigration(ctx context.Context, request *adminv1.FinishMigrationRequest) (*adminv1.FinishMigrationResponse, error) {
	m, err := s.beginStep(ctx, request.Namespace, migration.Finish)
	if err != nil {
		return nil, err
	} else if m.arrived() {
		return &adminv1.FinishMigrationResponse{Step: m.unchanged(ctx)}, nil
	}
	if err := m.callRoll(ctx); err != nil {
		return nil, err
	}
	loss := m.checkNothingLost(ctx)
	if loss != nil && !request.Force {
		return nil, refusef("%v; or accept the loss with %s", loss, m.command("finish --force"))
	}
	step, err := m.change(ctx, "copied", !m.from.Copied.IsZero(), "force", request.Force)
	if err == nil && loss != nil {
		step.Warnings = append(step.Warnings, "the items that only the old pool had are now misses")
	}
	return &adminv1.FinishMigrationResponse{Step: step}, err
}

// checkNothingLost refuses while the old pool may have an item that Redis lacks.
func (m move) checkNothingLost(ctx context.Context) error {
	now, err := m.evicted(ctx, m.namespace)
	if err == nil {
		err = m.checkNoneEvicted(now)
	}
	switch last := m.from.Copy; {
	case err != nil:
		return err
	case m.from.Copied.IsZero():
		return fmt.Errorf("no copy was completed, so the items that nobody has used since the switch would be lost; run %s first", m.command("copy"))
	case last.Masters != nil && !slices.Equal(last.Masters, now.Processes()):
		return fmt.Errorf("the masters of Redis have restarted or changed since the copy, and may lack items; run %s again", m.command("copy"))
	case last.StrandedGroup != "":
		return fmt.Errorf("%d keys are only on a server that the placement does not choose, and %s have another placement, so they would be lost; "+
			"go back with %s, and start again with their --placement", last.Stranded, last.StrandedGroup, m.command("abort"))
	}
	return nil
}
