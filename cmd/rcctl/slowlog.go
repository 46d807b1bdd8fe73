package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) slowlogCommand() *cobra.Command {
	req := &adminv1.ListSlowOperationsRequest{}
	cmd := &cobra.Command{
		Use:   "slowlog",
		Short: "List recent slow operations, newest first",
		Long: `List recent operations that took longer than the setting slowlog_threshold,
newest first. Operations that a client sent together run together, so each
shows the time that they all took.`,
		Example: `  rcctl slowlog
  rcctl slowlog --node a --limit 10`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListSlowOperations(ctx, req)
			t := show.NewTable("TIME", ">TOOK", "NODE", "CLIENT", "USER", "NAMESPACE", "COMMAND", "RESULT", ">SIZE", "KEY")
			for _, op := range resp.GetOperations() {
				t.Row(localTime(op.GetTime(), time.DateTime), show.Latency(op.GetDuration().AsDuration()), op.GetNode(), op.GetClient(),
					op.GetUser(), whereOf(op), op.GetCommand(), op.GetResult(), fmt.Sprint(op.GetSize()), show.Key(op.GetKey()))
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	a.nodeFlag(cmd, &req.Node)
	limitFlag(cmd, &req.Limit, 50)
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "only the operations in the namespace with this `NAME`")
	return cmd
}
