package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) statsCommand() *cobra.Command {
	var watch bool
	var w watchOptions
	cmd := &cobra.Command{
		Use:   "stats",
		Short: "Show the counters, or watch their rates",
		Long: `Show the counters of the whole cluster and of each node, by memcached's names.
With --watch, print a line of rates at each interval until Ctrl-C.`,
		Example: `  rcctl stats
  rcctl stats --node a -o json
  rcctl stats --watch --interval 5s`,
		Args: exactArgs(),
	}
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
		if watch {
			return a.watchStats(ctx, api, w)
		}
		if cmd.Flags().Changed("interval") || cmd.Flags().Changed("count") {
			return usagef("--interval and --count need --watch")
		}
		resp, err := api.GetStats(ctx, &adminv1.GetStatsRequest{Node: w.node})
		if err != nil {
			return err
		}
		defer a.warnUnanswered(resp.GetUnanswered())
		return a.print(resp, statsTable(resp).Print)
	})
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep printing rates")
	w.addFlags(a, cmd)
	return cmd
}

func statsTable(resp *adminv1.GetStatsResponse) *show.Table {
	headings, nodes := []string{"COUNTER", ">TOTAL"}, resp.GetNodes()
	for _, n := range nodes {
		headings = append(headings, ">"+n.GetName())
	}
	t := show.NewTable(headings...)
	for _, name := range slices.Sorted(maps.Keys(resp.GetTotal())) {
		row := []string{name, fmt.Sprint(resp.GetTotal()[name])}
		for _, n := range nodes {
			cell := ""
			if value, ok := n.GetCounters()[name]; ok {
				cell = fmt.Sprint(value)
			}
			row = append(row, cell)
		}
		t.Row(row...)
	}
	return t
}

// headingEvery is the number of lines after which a watch repeats its heading.
const headingEvery = 20

func (a *app) watchStats(ctx context.Context, api adminAPI, w watchOptions) error {
	const layout = "%-8s %7s %7s %7s %7s %7s %8s %8s %7s"
	lines := 0
	return a.printIntervals(ctx, api, w, func(out io.Writer, i *rates.Interval) {
		if lines%headingEvery == 0 {
			linef(out, layout, "TIME", "OPS/S", "GET/S", "SET/S", "ERR/S", "HIT", "P50", "P99", "CONNS")
		}
		lines++
		f := i.Total
		linef(out, layout, i.Time.Format(time.TimeOnly), show.Rate(f.Operations), show.Rate(f.Rates[rates.Gets]),
			show.Rate(f.Rates[rates.Sets]), show.Rate(f.Errors()), f.HitRatio.String(), f.P50.String(), f.P99.String(),
			fmt.Sprint(f.Levels[rates.Connections]))
	})
}
