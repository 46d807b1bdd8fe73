package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (o *migrateOptions) statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each migration's stage, and what to do next",
		Long: `Show each migration's stage, its placement, the share of hits that still come from
the old pool, and what to do next. The rates are measured over --interval.

With --watch, print a line at each interval until Ctrl-C.`,
		Example: `  rcctl migrate status
  rcctl migrate status --watch --namespace shop`,
	}
	watch := cmd.Flags().BoolP("watch", "w", false, "keep printing rates")
	var w watchOptions
	w.addPaceFlags(cmd)
	cmd.RunE = o.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
		if err := w.check(); err != nil {
			return err
		} else if w.count > 0 && !*watch {
			return usagef("--count needs --watch")
		}
		resp, err := api.ListMigrations(ctx, &adminv1.ListMigrationsRequest{Namespace: o.namespace})
		if err == nil && *watch {
			return o.watchMigrations(ctx, api, w)
		}
		if err == nil && slices.ContainsFunc(resp.GetMigrations(), isMigrating) {
			resp, err = o.measure(ctx, api, w.interval)
		}
		return o.answer(resp, err, func(out io.Writer) { writeMigrations(out, resp.GetMigrations(), w.interval) })
	})
	return cmd
}

func (o *migrateOptions) measure(ctx context.Context, api adminAPI, interval time.Duration) (*adminv1.ListMigrationsResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, interval+o.requestTimeout)
	defer cancel()
	return api.ListMigrations(ctx, &adminv1.ListMigrationsRequest{Namespace: o.namespace, Interval: durationpb.New(interval)}, unbounded{})
}

func isMigrating(m *adminv1.Migration) bool {
	return m.GetStage() != adminv1.MigrationStage_MIGRATION_STAGE_NONE
}

func placementName(m *adminv1.Migration) string {
	if len(m.GetServers()) == 1 {
		return "none, for one server"
	}
	name := ruleName(m.GetPlacement(), m.GetStripPrefix())
	for _, g := range m.GetGroups() {
		name += fmt.Sprintf(", and for %q %s", g.GetPrefix(), ruleName(g.GetPlacement(), g.GetStripPrefix()))
	}
	return name
}

func share(part, whole uint64) string {
	if whole == 0 {
		return "-"
	}
	return show.Percent(float64(part) / float64(whole))
}

// shares returns the share of reads that hit, and of hits that came from the old pool.
func shares(c *adminv1.MigrationCounters) (hit, old string) {
	hits := c.GetRedisHits() + c.GetOldHits()
	return share(hits, hits+c.GetMisses()), share(c.GetOldHits(), hits)
}

func writeMigrations(w io.Writer, all []*adminv1.Migration, interval time.Duration) {
	if len(all) == 0 {
		linef(w, "No namespace is migrating. To move in from a memcached pool, run 'rcctl migrate start'.")
	}
	for i, m := range all {
		if i > 0 {
			linef(w, "")
		}
		table, stage := show.NewTable(), show.Enum(m.GetStage())
		if m.GetSince() != nil {
			stage += ", since " + localTime(m.GetSince(), time.DateTime)
		}
		table.Row("Namespace", m.GetNamespace())
		table.Row("Stage", stage)
		if isMigrating(m) {
			addMigrationRows(table, m, interval)
		}
		table.Print(w)
		linef(w, "Next: %s", m.GetNext())
	}
}

func addMigrationRows(table *show.Table, m *adminv1.Migration, interval time.Duration) {
	table.Row("Pool", m.GetPool())
	table.Row("Placement", placementName(m))
	if m.GetMaxTtl() != nil {
		table.Row("Longest TTL", m.GetMaxTtl().AsDuration().String())
	}
	if hit, old := shares(m.GetRecent()); m.GetRecent().GetOperations() == 0 {
		table.Row("Traffic", "none")
	} else {
		table.Row("Traffic", fmt.Sprintf("%s operations/s, %s of reads hit", show.Rate(float64(m.GetRecent().GetOperations())/interval.Seconds()), hit))
		table.Row("From the old pool", old+" of hits")
	}
	if m.GetStage() == adminv1.MigrationStage_MIGRATION_STAGE_WARMING {
		table.Row("Pulled", show.Count(m.GetTotal().GetPulled(), "item"))
	}
	if m.GetStage() == adminv1.MigrationStage_MIGRATION_STAGE_RETURNING {
		table.Row("Pushed", show.Count(m.GetTotal().GetPushed(), "item"))
	}
	if m.GetCopied() != nil {
		table.Row("Copied", localTime(m.GetCopied(), time.DateTime))
	}
	if m.GetStranded() > 0 {
		table.Row("Left behind", strandedKeys(m.GetStranded(), m.GetStrandedGroup()))
	}
	if m.GetEvicted() > 0 {
		table.Row("Evicted", show.Count(m.GetEvicted(), "key")+" since the switch. Give Redis more memory")
	}
	for _, server := range m.GetServers() {
		if from := server.GetUnreachableFrom(); len(from) > 0 {
			table.Row("Down", fmt.Sprintf("%s, for %s (%s: %s). Bring it back, or see 'rcctl migrate give-up --help'",
				server.GetAddress(), show.Count(uint64(len(from)), "node"), from[0].GetNode(), from[0].GetError()))
		} else if server.GetGivenUp() {
			table.Row("Given up", server.GetAddress())
		}
	}
}

func (o *migrateOptions) watchMigrations(ctx context.Context, api adminAPI, pace watchOptions) error {
	const layout = "%-8s %-12s %-9s %7s %7s %8s %8s"
	lines, interval := 0, pace.interval
	all := readings(ctx, o.app, pace, func(time.Time) (*adminv1.ListMigrationsResponse, error) { return o.measure(ctx, api, interval) })
	return printReadings(ctx, o.app, all, pace.count, func(resp *adminv1.ListMigrationsResponse) error {
		o.warnUnanswered(resp.GetUnanswered())
		return o.printNext(resp, func(w io.Writer) {
			if lines++; lines%headingEvery == 1 {
				linef(w, layout, "TIME", "NAMESPACE", "STAGE", "OPS/S", "HIT", "FROM OLD", "PULLED/S")
			}
			now := time.Now().Format(time.TimeOnly)
			if len(resp.GetMigrations()) == 0 {
				linef(w, layout, now, "-", "none", "-", "-", "-", "-")
			}
			for _, m := range resp.GetMigrations() {
				c := m.GetRecent()
				hit, old := shares(c)
				linef(w, layout, now, m.GetNamespace(), show.Enum(m.GetStage()),
					show.Rate(float64(c.GetOperations())/interval.Seconds()), hit, old, show.Rate(float64(c.GetPulled())/interval.Seconds()))
			}
		})
	})
}
