package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/settings"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const longestComment = 500

func (s *service) GetConfig(ctx context.Context, request *adminv1.GetConfigRequest) (*adminv1.GetConfigResponse, error) {
	names := request.Names
	if len(names) == 0 {
		names = settings.Names(request.Namespace != "")
	}
	stored, err := s.agent.Settings(ctx)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.GetConfigResponse{Revision: stored.Revision, Namespace: request.Namespace}
	for _, name := range names {
		key, setting, err := settings.FindKey(settings.Key(request.Namespace, name))
		if err != nil {
			return nil, invalid(err)
		}
		described := describeSetting(stored, key, setting)
		described.Name = strings.TrimPrefix(key, settings.Key(request.Namespace, ""))
		reply.Settings = append(reply.Settings, described)
	}
	if len(request.Names) == 0 && request.Namespace == "" {
		for _, key := range slices.Sorted(maps.Keys(stored.Values)) {
			if _, setting, err := settings.FindKey(key); err == nil && key != setting.Name {
				reply.NamespaceSettings = append(reply.NamespaceSettings, describeSetting(stored, key, setting))
			}
		}
	}
	return reply, nil
}

func describeSetting(stored cluster.Settings, key string, setting settings.Setting) *adminv1.Setting {
	value, inherited := stored.Values.At(key), stored.Initial.At(key)
	if key != setting.Name {
		inherited = stored.Values.At(setting.Name)
	}
	return &adminv1.Setting{Name: key, Value: value, DefaultValue: inherited, Overridden: stored.Values[key] != stored.Initial[key], Description: setting.Help}
}

// scopeOf picks one namespace, or with "" the cluster and every namespace.
func scopeOf(namespace string) func(string) bool {
	return func(other string) bool { return namespace == "" || other == namespace }
}

func (s *service) UpdateConfig(ctx context.Context, request *adminv1.UpdateConfigRequest) (*adminv1.UpdateConfigResponse, error) {
	edit, err := settings.NewEdit(request.Namespace, request.Set, request.Unset)
	if err != nil {
		return nil, invalid(err)
	}
	if request.Replace {
		// A caller that knows nothing of namespaces must not undo their settings.
		edit = edit.Replacing(func(namespace string) bool {
			return namespace == request.Namespace || request.ReplaceNamespaces && scopeOf(request.Namespace)(namespace)
		})
	}
	return s.propose(ctx, "config update", cluster.Proposal{
		Edit: edit.Apply, Whole: request.Replace && request.Namespace == "",
		Expected: request.ExpectedRevision, DryRun: request.DryRun, Comment: request.Comment,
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
	reply, err := s.propose(ctx, "config rollback", cluster.Proposal{
		Edit: settings.Restoring(values, scopeOf(request.Namespace)).Apply, Whole: request.Namespace == "",
		Expected: request.ExpectedRevision, DryRun: request.DryRun,
		Comment: cmp.Or(request.Comment, fmt.Sprintf("rollback to revision %d", request.Revision)),
	})
	if err != nil {
		return nil, err
	}
	return &adminv1.RollbackConfigResponse{Revision: reply.Revision, Changes: reply.Changes, Warnings: reply.Warnings, Unconfirmed: reply.Unconfirmed}, nil
}

func (s *service) propose(ctx context.Context, action string, p cluster.Proposal) (*adminv1.UpdateConfigResponse, error) {
	if len(p.Comment) > longestComment || strings.ContainsFunc(p.Comment, unicode.IsControl) {
		return nil, invalid(fmt.Errorf("a comment is one line of at most %d bytes, without control characters", longestComment))
	}
	p.Author, p.Check = directCaller(ctx), s.file.check
	next, change, err := s.storeSettings(ctx, action, p)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.UpdateConfigResponse{Revision: next.Revision, Changes: describeChanges(next.Changes), Warnings: s.doubts(ctx, next.Values)}
	for _, text := range s.file.overruled(next.Changes) {
		reply.Warnings = append(reply.Warnings, text+", and its next change will store that again")
	}
	if change.Revision > 0 {
		missed := s.deliver(ctx, change)
		if reply.Warnings = append(reply.Warnings, missed.warnings...); next.Closes() {
			reply.Unconfirmed = missed.names
		}
	}
	return reply, nil
}

// storeSettings makes a proposal, and writes its audit line.
func (s *service) storeSettings(ctx context.Context, action string, p cluster.Proposal) (cluster.Settings, cluster.Change, error) {
	var next cluster.Settings
	var change cluster.Change
	var err error
	if !p.DryRun {
		err = s.prepareTags(ctx, &p)
	}
	if err == nil {
		next, change, err = s.agent.Propose(ctx, p)
	}
	if change.Revision > 0 || err != nil {
		var changes []string
		for _, c := range next.Changes {
			changes = append(changes, fmt.Sprintf("%s %s -> %s", c.Name, c.Old, c.New))
		}
		err = s.auditChange(ctx, err, action, "revision", next.Revision, "changes", strings.Join(changes, ", "), "comment", p.Comment)
	}
	return next, change, err
}

// doubts describes what is allowed but may be a mistake.
func (s *service) doubts(ctx context.Context, values settings.Values) []string {
	resolved, _ := values.Resolve() // Each was checked on its way here.
	found := s.agent.Roster(ctx).StillClosed(values)
	if snapshot := s.agent.Snapshot(); resolved.AnyLogins() && snapshot != nil && snapshot.Users.Len() == 0 {
		found = append(found, noUsers)
	}
	if resolved.Any(func(r *settings.Resolved) bool { return int64(r.MaxValueSize) > r.MaxBufferedBytes }) {
		found = append(found, "max_value_size is above max_buffered_bytes, so one value can take a node past that bound")
	}
	return found
}

func (s *service) ListConfigRevisions(ctx context.Context, request *adminv1.ListConfigRevisionsRequest) (*adminv1.ListConfigRevisionsResponse, error) {
	history, err := s.agent.History(ctx)
	if err != nil {
		return nil, err
	}
	reply := &adminv1.ListConfigRevisionsResponse{}
	for _, r := range history {
		changes := slices.DeleteFunc(r.Changes, func(c settings.Change) bool {
			namespace, _ := settings.SplitKey(c.Name)
			return !scopeOf(request.Namespace)(namespace)
		})
		if (len(changes) > 0 || request.Namespace == "") && (request.Limit == 0 || len(reply.Revisions) < int(request.Limit)) {
			reply.Revisions = append(reply.Revisions, &adminv1.ConfigRevision{
				Revision: r.Revision, Time: timestamppb.New(r.Time), Author: r.Author, Comment: r.Comment, Changes: describeChanges(changes),
			})
		}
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
