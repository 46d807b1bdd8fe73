package admin

import (
	"context"

	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (s *service) FinishMigration(ctx context.Context, request *adminv1.FinishMigrationRequest) (*adminv1.FinishMigrationResponse, error) {
	m, err := s.openMigration(ctx, request.Namespace)
	switch {
	case err != nil:
		return nil, err
	case m.from.Finished:
		return &adminv1.FinishMigrationResponse{Step: m.unchanged(ctx)}, nil
	case m.from.Stage != migrate.Warming:
		return nil, m.wrongStage()
	}
	if m.from, err = s.agent.CallRoll(ctx, m.from); err != nil {
		return nil, err
	}
	step, err := m.change(ctx, m.at(migrate.None), "migrate finish", "copied", !m.from.Copied.IsZero())
	if err == nil && m.from.Copied.IsZero() {
		step.Warnings = append(step.Warnings, "no copy was completed, so the items that nobody used since the switch are now misses")
	}
	return &adminv1.FinishMigrationResponse{Step: step}, err
}
