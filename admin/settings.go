package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const longestComment = 500

func (s *service) GetConfig(ctx context.Context, request *adminv1.GetConfigRequest) (*adminv1.GetConfigResponse, error) {
	var wanted []settings.Setting
	for _, name := range request.Names {
		setting, err := settings.Find(name)
		if err != nil {
			return nil, invalid(err)
		}
		wanted = append(wanted, setting)
	}
	if wanted == nil {
		wanted = settings.Table()
	}
	stored, err := s.agent.Settings(ctx)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.GetConfigResponse{Revision: stored.Revision}
	for _, setting := range wanted {
		_, overridden := stored.Values[setting.Name]
		reply.Settings = append(reply.Settings, &adminv1.Setting{
			Name: setting.Name, Value: stored.Values.Of("", setting), DefaultValue: setting.Default, Overridden: overridden, Description: setting.Help,
		})
	}
	return reply, nil
}

func (s *service) UpdateConfig(ctx context.Context, request *adminv1.UpdateConfigRequest) (*adminv1.UpdateConfigResponse, error) {
	edit, err := settings.NewEdit("", request.Set, request.Unset)
	if err != nil {
		return nil, invalid(err)
	}
	if request.Replace {
		edit = edit.Replacing(func(namespace string) bool { return namespace == "" })
	}
	return s.propose(ctx, "config update", cluster.Proposal{
		Edit: edit.Apply, Whole: request.Replace, Expected: request.ExpectedRevision, DryRun: request.DryRun, Comment: request.Comment,
	})
}

func (s *service) RollbackConfig(ctx context.Context, request *adminv1.RollbackConfigRequest) (*adminv1.RollbackConfigResponse, error) {
	if request.Revision < 0 {
		return nil, invalid(errors.New("a revision cannot be negative; `rcctl config history` lists them"))
	}
	values, err := s.agent.Revision(ctx, request.Revision)
	if err != nil {
		return nil, err
	}
	comment := request.Comment
	if comment == "" {
		comment = fmt.Sprintf("rollback to revision %d", request.Revision)
	}
	reply, err := s.propose(ctx, "config rollback", cluster.Proposal{
		Edit:  settings.Restoring(values, func(string) bool { return true }).Apply,
		Whole: true, Expected: request.ExpectedRevision, DryRun: request.DryRun, Comment: comment,
	})
	if err != nil {
		return nil, err
	}
	return &adminv1.RollbackConfigResponse{Revision: reply.Revision, Changes: reply.Changes, Warnings: reply.Warnings}, nil
}

func (s *service) propose(ctx context.Context, action string, p cluster.Proposal) (*adminv1.UpdateConfigResponse, error) {
	if len(p.Comment) > longestComment || strings.ContainsFunc(p.Comment, unicode.IsControl) {
		return nil, invalid(fmt.Errorf("a comment is one line of at most %d bytes, without control characters", longestComment))
	}
	p.Author = directCaller(ctx)
	next, stored, err := s.storeSettings(ctx, action, p)
	if err != nil {
		return nil, err
	}
	var missed []string
	if stored {
		missed = s.missing(ctx)
	}
	return &adminv1.UpdateConfigResponse{
		Revision: next.Revision, Changes: describeChanges(next.Changes), Warnings: append(s.doubts(ctx, next.Values), missed...),
	}, nil
}

// storeSettings makes a proposal, and writes its audit line.
func (s *service) storeSettings(ctx context.Context, action string, p cluster.Proposal) (_ cluster.Settings, stored bool, _ error) {
	next, stored, err := s.agent.Propose(ctx, p)
	if stored || err != nil {
		var changes []string
		for _, c := range next.Changes {
			changes = append(changes, fmt.Sprintf("%s %s -> %s", c.Name, c.Old, c.New))
		}
		err = s.auditChange(ctx, err, action, "revision", next.Revision, "changes", strings.Join(changes, ", "), "comment", p.Comment)
	}
	return next, stored, err
}

// doubts describes what is allowed but may be a mistake.
func (s *service) doubts(ctx context.Context, values settings.Values) []string {
	resolved, _ := values.Resolve() // Each was checked on its way here.
	found := s.agent.Roster(ctx).StillClosed(values)
	if snapshot := s.agent.Snapshot(); resolved.AuthRequired && snapshot != nil && snapshot.Users.Len() == 0 {
		found = append(found, noUsers)
	}
	if int64(resolved.MaxValueSize) > resolved.MaxBufferedBytes {
		found = append(found, "max_value_size is above max_buffered_bytes, so one value can take a node past that bound")
	}
	return found
}

func (s *service) ListConfigRevisions(ctx context.Context, request *adminv1.ListConfigRevisionsRequest) (*adminv1.ListConfigRevisionsResponse, error) {
	history, err := s.agent.History(ctx)
	if err != nil {
		return nil, err
	}
	if request.Limit > 0 {
		history = history[:min(len(history), int(request.Limit))]
	}
	reply := &adminv1.ListConfigRevisionsResponse{}
	for _, r := range history {
		reply.Revisions = append(reply.Revisions, &adminv1.ConfigRevision{
			Revision: r.Revision, Time: timestamppb.New(r.Time), Author: r.Author, Comment: r.Comment, Changes: describeChanges(r.Changes),
		})
	}
	return reply, nil
}

func describeChanges(changes []settings.Change) []*adminv1.SettingChange {
	described := make([]*adminv1.SettingChange, len(changes))
	for i, c := range changes {
		described[i] = &adminv1.SettingChange{Name: c.Name, OldValue: c.Old, NewValue: c.New, Unset: c.Unset}
	}
	return described
}
