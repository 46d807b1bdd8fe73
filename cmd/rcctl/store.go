package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) storeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "store", Short: "Change which Redis the cluster uses", Example: "  rcctl store use --node a"}
	req := &adminv1.UseStoreRequest{}
	use := &cobra.Command{
		Use:   "use",
		Short: "Make one node's store that of the cluster",
		Long: `Make the store that one node was started with that of the cluster, as after a
restore into a new Redis. That node begins to serve, and those with another
store stop until you restart them with the same --redis. No item is copied or
deleted.

It also takes namespaces over from another cluster that has stopped.`,
		Example: `  rcctl store use --node a
  rcctl store use --node a --namespace sessions`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			if req.GetNode() == "" {
				return usagef("say whose store with --node; 'rcctl nodes' lists them")
			}
			resp, err := api.UseStore(ctx, req)
			return a.answer(resp, err, line("The cluster now uses %s for %s.", resp.GetStore(), show.Count(len(resp.GetNamespaces()), "namespace")))
		}),
	}
	use.Flags().StringVar(&req.Node, "node", "", "the `NODE` that has the right --redis")
	use.Flags().StringVar(&req.Namespace, "namespace", "", "a `NAMESPACE` that gets or gives up a Redis of its own; unset, all the others")
	cmd.AddCommand(use)
	return cmd
}
