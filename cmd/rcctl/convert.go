package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) convertCommand() *cobra.Command {
	request := &adminv1.ConvertItemsRequest{}
	cmd := &cobra.Command{
		Use:   "convert",
		Short: "Rewrite a namespace's items in its present value_encoding",
		Long: `Rewrite a namespace's items in its present value_encoding, while clients go on using
them. Without this, an item keeps its encoding until its next set. Shared items and
locked ones stay as they are. If it is interrupted, run it again.`,
		Example: `  rcctl convert
  rcctl convert --namespace shop --rate 20000`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			stream, err := api.ConvertItems(ctx, request)
			last, err := followConversion(a, stream, err)
			c := last.GetConversion()
			return a.answer(last, err, line("Converted %s to %s, and left %s alone.", show.Count(c.GetConverted(), "item"), last.GetEncoding(), show.Count(c.GetSkipped(), "key")))
		}),
	}
	cmd.Flags().StringVar(&request.Namespace, "namespace", "", "the `NAME` of the namespace (default: default)")
	cmd.Flags().Uint32Var(&request.Rate, "rate", 0, "take at most `N` keys a second (default: no limit)")
	return cmd
}
