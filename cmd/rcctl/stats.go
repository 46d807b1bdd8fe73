package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) statsCommand() *cobra.Command {
	var watch bool
	var w watchOptions
	cmd := &cobra.Command{
		Use:   "stats [NAME...]",
		Short: "Show the counters, or watch their rates",
		Long: `Show the counters of the whole cluster and of each node: all of them, or those
named. The names are memcached's, and * in a NAME matches anything. hit_ratio is
the share of the keys asked for that were found. If a namespace other than
"default" is in use, a second table shows the traffic of each namespace.

With --watch, print a line of rates at each interval until Ctrl-C.
With -o json, sizes are exact numbers of bytes.`,
		Example: `  rcctl stats
  rcctl stats hit_ratio bytes evictions 'cmd_*'
  rcctl stats --node a -o json
  rcctl stats --watch --interval 5s`,
		ValidArgsFunction: a.completeCounters(),
	}
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, patterns []string) error {
		switch {
		case !watch || len(patterns) > 0:
		case w.namespace == "":
			return a.watchStats(ctx, api, w)
		default:
			patterns = []string{rates.Operations, rates.Errors, hitRatio, rates.Connections}
		}
		if !watch && (cmd.Flags().Changed("interval") || cmd.Flags().Changed("count")) {
			return usagef("--interval and --count need --watch")
		}
		resp, err := w.read(ctx, api, true)
		if err != nil {
			return err
		}
		defer a.warnUnanswered(resp.GetUnanswered())
		names, err := pickCounters(resp, patterns)
		switch {
		case err != nil:
			return err
		case watch:
			w.counters = names
			return a.watchCounters(ctx, api, w)
		}
		return a.printStats(resp, names, len(patterns) == 0)
	})
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep printing rates")
	w.addFlags(a, cmd)
	return cmd
}

func (a *app) printStats(resp *adminv1.GetStatsResponse, names []string, all bool) error {
	table, ratio := statsTable(resp, names), rates.HitRatio(resp.GetTotal())
	keepOnly(resp.GetTotal(), names)
	for _, n := range resp.GetNodes() {
		keepOnly(n.GetCounters(), names)
		if !all {
			n.Namespaces = nil
		}
	}
	if !all {
		resp.Namespaces = nil
	}
	return a.print(show.MessageWith(resp, hitRatio, ratio), func(out io.Writer) {
		table.Print(out)
		if rates.HasTenants(resp.GetNamespaces()) {
			linef(out, "")
			namespaceTable(resp.GetNamespaces()).Print(out)
		}
	})
}

func namespaceTable(namespaces []*adminv1.NamespaceStats) *show.Table {
	t := show.NewTable("NAMESPACE", ">CONNS", ">OPERATIONS", ">HIT", ">ERRORS", ">DENIED", ">READ", ">WRITTEN", ">BUFFERED")
	for _, n := range namespaces {
		row := []string{n.GetName()}
		for _, name := range []string{
			rates.Connections, rates.Operations, hitRatio, rates.Errors, "denied_requests", rates.Read, rates.Written, rates.Buffered,
		} {
			row = append(row, counterCell(n.GetCounters(), name))
		}
		t.Row(row...)
	}
	return t
}

func statsTable(resp *adminv1.GetStatsResponse, names []string) *show.Table {
	headings, nodes := []string{"COUNTER", ">TOTAL"}, resp.GetNodes()
	for _, n := range nodes {
		headings = append(headings, ">"+n.GetName())
	}
	t := show.NewTable(headings...)
	for _, name := range names {
		row := []string{name, counterCell(resp.GetTotal(), name)}
		for _, n := range nodes {
			row = append(row, counterCell(n.GetCounters(), name))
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
		if lines++; lines%headingEvery == 1 {
			linef(out, layout, "TIME", "OPS/S", "GET/S", "SET/S", "ERR/S", "HIT", "P50", "P99", "CONNS")
		}
		f := i.Total
		linef(out, layout, i.Time.Format(time.TimeOnly), show.Rate(f.Operations), show.Rate(f.Rates[rates.Gets]),
			show.Rate(f.Rates[rates.Sets]), show.Rate(f.Errors()), f.HitRatio.String(), f.P50.String(), f.P99.String(),
			fmt.Sprint(f.Levels[rates.Connections]))
	})
}

// watchCounters is watchStats with a column for each of w's counters.
func (a *app) watchCounters(ctx context.Context, api adminAPI, w watchOptions) error {
	lines := 0
	return a.printIntervals(ctx, api, w, func(out io.Writer, i *rates.Interval) {
		heading, row := "TIME    ", i.Time.Format(time.TimeOnly)
		for _, name := range w.counters {
			width := max(len(name), len("1000 MiB/s"))
			heading += fmt.Sprintf("  %*s", width, name)
			row += fmt.Sprintf("  %*s", width, rateCell(i.Total, name))
		}
		if lines++; lines%headingEvery == 1 {
			linef(out, "%s", heading)
		}
		linef(out, "%s", row)
	})
}

// rateCell shows how fast a counter rose, or the level of a gauge.
func rateCell(f rates.Figures, name string) string {
	rate, rises := f.Rates[name]
	switch {
	case name == hitRatio:
		return f.HitRatio.String()
	case !rises:
		return cmp.Or(counterCell(f.Levels, name), "-")
	case isSize(name):
		return humanize.IBytes(uint64(rate)) + "/s"
	}
	return show.Rate(rate) + "/s"
}
