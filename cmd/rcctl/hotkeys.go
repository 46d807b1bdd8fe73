package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) hotkeysCommand() *cobra.Command {
	req := &adminv1.ListHotKeysRequest{}
	cmd := &cobra.Command{
		Use:   "hotkeys",
		Short: "List the busiest keys of the cluster",
		Long: `List the busiest keys of the cluster. The figures are estimates from a sample
of recent operations, so a cluster that is nearly idle shows few or none.`,
		Example: `  rcctl hotkeys
  rcctl hotkeys --namespace shop --limit 5`,
		Args: exactArgs(),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListHotKeys(ctx, req)
			if err != nil {
				return err
			}
			defer a.warnUnanswered(resp.GetUnanswered())
			t := show.NewTable(">SHARE", ">OPS/S", "NAMESPACE", "KEY")
			for _, k := range resp.GetKeys() {
				t.Row(show.Percent(k.GetShare()), show.Rate(k.GetRate()), k.GetNamespace(), show.Key(k.GetKey()))
			}
			return a.print(resp, t.Print)
		}),
	}
	a.nodeFlag(cmd, &req.Node)
	limitFlag(cmd, &req.Limit, 20)
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "only the keys in the namespace with this `NAME`")
	return cmd
}
