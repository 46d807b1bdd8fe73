package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/settingsfile"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) configHistoryCommand() *cobra.Command {
	var scope configScope
	req := &adminv1.ListConfigRevisionsRequest{}
	cmd := &cobra.Command{
		Use:     "history",
		Short:   "List the changes to the settings, newest first",
		Example: "  rcctl config history --limit 5",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			if err := scope.check(ctx, api); err != nil {
				return err
			}
			req.Namespace = scope.namespace
			resp, err := api.ListConfigRevisions(ctx, req)
			t := show.NewTable(">REVISION", "TIME", "AUTHOR", "CHANGE", "COMMENT")
			for _, r := range resp.GetRevisions() {
				for _, c := range r.GetChanges() {
					t.Row(fmt.Sprint(r.GetRevision()), localTime(r.GetTime(), time.DateTime), r.GetAuthor(), describeChange(c), r.GetComment())
				}
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	scope.addFlag(cmd)
	limitFlag(cmd, &req.Limit, 20)
	return cmd
}

func (a *app) configRollbackCommand() *cobra.Command {
	var o changeOptions
	cmd := &cobra.Command{
		Use:   "rollback [REVISION]",
		Short: "Restore the settings of an earlier revision",
		Long: `Restore the settings of an earlier revision, as 'rcctl config history' lists them.
Without REVISION, undo the latest change. Revision 0 restores the defaults. The
rollback is itself stored as a new revision, so it can be undone too.

It restores the settings of the cluster and of every namespace, or with
--namespace only those of that namespace.`,
		Example: `  rcctl config rollback
  rcctl config rollback 1 --dry-run`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) (err error) {
			req := &adminv1.RollbackConfigRequest{Namespace: o.namespace, DryRun: o.dryRun, Comment: o.comment, ExpectedRevision: o.revision}
			if len(args) == 0 {
				err = o.aimAtPrevious(ctx, api, req)
			} else if req.Revision, err = settingsfile.ParseRevision(args[0]); err != nil {
				err = usageError{err}
			} else {
				err = o.check(ctx, api)
			}
			if err != nil {
				return err
			}
			resp, err := api.RollbackConfig(ctx, req)
			return a.printChange(resp, err, o)
		}),
	}
	o.addFlags(cmd)
	return cmd
}

// aimAtPrevious makes req undo the latest change, and fail if another follows.
func (s configScope) aimAtPrevious(ctx context.Context, api adminAPI, req *adminv1.RollbackConfigRequest) error {
	current, err := s.read(ctx, api)
	if err != nil {
		return err
	}
	latest := current.GetRevision()
	if s.namespace != "" {
		history, err := api.ListConfigRevisions(ctx, &adminv1.ListConfigRevisionsRequest{Namespace: s.namespace, Limit: 1})
		if err != nil {
			return err
		}
		if len(history.GetRevisions()) == 0 {
			return fmt.Errorf("the history has no change of the namespace %s, so there is nothing to undo", s.namespace)
		}
		latest = history.GetRevisions()[0].GetRevision()
	}
	if latest == 0 {
		return errors.New("the settings have never been changed, so there is nothing to undo")
	}
	req.Revision, req.ExpectedRevision = latest-1, cmp.Or(req.ExpectedRevision, &current.Revision)
	return nil
}
