package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (o *migrateOptions) planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan [URL]",
		Short: "Examine a pool, and say what a move needs",
		Long: `Examine a pool, and change nothing. It shows each server's version, the items, how
the clients place them, the memory that Redis needs and has, and the start command.

It takes the URL and the flags of 'rcctl migrate start', and fails if that would refuse.`,
		Example: `  rcctl migrate plan memcached://10.0.0.1:11211,10.0.0.2:11211
  rcctl migrate plan --twemproxy /etc/nutcracker/nutcracker.yml:sessions`,
	}
	flags := addStartFlags(cmd)
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, args []string) error {
		start, err := flags.request(o.namespace, args)
		if err != nil {
			return err
		}
		resp, err := api.PlanMigration(ctx, &adminv1.PlanMigrationRequest{Start: start}, unbounded{})
		if err = o.answer(resp, err, func(w io.Writer) { writePlan(w, resp) }); err == nil && len(resp.GetRefusals()) > 0 {
			return errors.New("start would refuse: " + strings.Join(resp.GetRefusals(), ". Also, "))
		}
		return err
	})
	return cmd
}

func writePlan(w io.Writer, plan *adminv1.PlanMigrationResponse) {
	section := func(table *show.Table) {
		table.Print(w)
		linef(w, "")
	}
	table := show.NewTable("SERVER", "VERSION", ">ITEMS", "LACKS")
	for _, s := range plan.GetServers() {
		table.Row(s.GetAddress(), s.GetVersion(), humanize.Comma(int64(s.GetItems())), strings.Join(s.GetLacks(), "; "))
	}
	section(table)

	table = show.NewTable(">VALUES UP TO", ">ITEMS", ">SHARE")
	for _, size := range plan.GetSizes() {
		table.Row(humanize.IBytes(size.GetUpToBytes()), humanize.Comma(int64(size.GetItems())), share(size.GetItems(), plan.GetItems()))
	}
	if plan.GetItems() > 0 {
		section(table)
	}

	table = show.NewTable("KEYS", "PLACEMENT", ">SAMPLED", ">EXPLAINED")
	for _, g := range plan.GetGroups() {
		keys, explained := "all others", "-"
		if g.GetPrefix() != "" {
			keys = g.GetPrefix() + "*"
		} else if len(plan.GetGroups()) == 1 {
			keys = "all"
		}
		if g.GetSampledKeys() > 0 {
			explained = fmt.Sprintf("%.1f%%", 100*g.GetScore())
		}
		table.Row(keys, ruleName(g.GetPlacement(), g.GetStripPrefix()), humanize.Comma(int64(g.GetSampledKeys())), explained)
	}
	if len(plan.GetServers()) > 1 && len(plan.GetGroups()) > 0 {
		section(table)
	}

	table = show.NewTable("ENCODING", ">REDIS NEEDS")
	for _, encoding := range slices.Sorted(maps.Keys(plan.GetRedisBytesByEncoding())) {
		table.Row(encoding, humanize.IBytes(plan.GetRedisBytesByEncoding()[encoding]))
	}
	section(table)
	linef(w, "As %s, which %s uses, %s need about %s. Redis has %s free.", plan.GetEncoding(), plan.GetNamespace(),
		show.Count(plan.GetItems(), "item"), humanize.IBytes(plan.GetRedisBytesNeeded()), humanize.IBytes(plan.GetRedisBytesFree()))
	if plan.GetStartCommand() != "" {
		linef(w, "To start: %s", plan.GetStartCommand())
	}
}

func ruleName(scheme, strip string) string {
	if strip != "" {
		return fmt.Sprintf("%s without the prefix %q", scheme, strip)
	}
	return scheme
}
