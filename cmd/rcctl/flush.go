package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) flushCommand() *cobra.Command {
	req := &adminv1.FlushRequest{}
	cmd := &cobra.Command{
		Use:   "flush --namespace NAME",
		Short: "Delete every item of one namespace",
		Long: `Delete every item of one namespace. This cannot be undone. Clients that do not
log in use the namespace "default".

It needs no user's password, and works even if flush_enabled is false. It also
cancels a delayed flush_all of that namespace.

The command returns when the items are gone, which can take minutes in a large
Redis. If you interrupt it, the flush goes on.`,
		Example: `  rcctl flush --namespace shop
  rcctl flush --namespace default`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			if req.GetNamespace() == "" {
				return usagef("say which items to delete, as in --namespace default")
			}
			resp, err := api.Flush(ctx, req, unbounded{})
			if err != nil && ctx.Err() != nil {
				return fmt.Errorf("interrupted. If the gateway has begun to flush %s, it will finish", req.GetNamespace())
			}
			return a.answer(resp, err, line("Flushed the namespace %s.", resp.GetNamespace()))
		}),
	}
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "the `NAME` of the namespace to empty (required)")
	cmd.Flags().StringVar(&req.Node, "node", "", "flush only the store that this `NODE` uses; nodes on one Redis share their store")
	completeFlag(cmd, "node", a.completeNodes())
	return cmd
}
