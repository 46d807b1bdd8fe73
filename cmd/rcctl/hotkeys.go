package main

import (
	"context"
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) hotkeysCommand() *cobra.Command {
	req := &adminv1.ListHotKeysRequest{}
	var by string
	cmd := &cobra.Command{
		Use:   "hotkeys",
		Short: "List the busiest keys of the cluster",
		Long: `List the busiest keys of the cluster. The figures are estimates from a sample
of recent operations, so a cluster that is nearly idle shows few or none.`,
		Example: `  rcctl hotkeys
  rcctl hotkeys --by bytes
  rcctl hotkeys --namespace shop --limit 5`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			heading, rate := ">OPS/S", show.Rate
			switch by {
			case "operations":
			case "bytes":
				req.By, heading = adminv1.KeyMeasure_KEY_MEASURE_BYTES, ">BYTES/S"
				rate = func(bytes float64) string { return humanize.IBytes(uint64(bytes)) }
			default:
				return usagef("--by must be operations or bytes, not %q", by)
			}
			resp, err := api.ListHotKeys(ctx, req)
			if err == nil && resp.GetBy() != req.By {
				return errors.New("this gateway ranks keys only by operations; upgrade it, or ask another with --admin")
			}
			t := show.NewTable(">SHARE", heading, ">SIZE", "NAMESPACE", "KEY")
			for _, k := range resp.GetKeys() {
				t.Row(show.Percent(k.GetShare()), rate(k.GetRate()), humanize.IBytes(uint64(k.GetSize())), whereOf(k), show.Key(k.GetKey()))
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	a.nodeFlag(cmd, &req.Node)
	cmd.Flags().StringVar(&by, "by", "operations", "rank the keys by this `MEASURE`: operations, or bytes of keys and values")
	completeFlag(cmd, "by", oneOf("operations", "bytes"))
	limitFlag(cmd, &req.Limit, 20)
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "only the keys in the namespace with this `NAME`")
	return cmd
}
