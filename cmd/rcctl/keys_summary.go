package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// summarizeKeys has the gateway at --admin do the counting, so that no key need travel.
func (a *app) summarizeKeys(cmd *cobra.Command, prefix string) error {
	namespace := cmd.Flags().Lookup("namespace").Value.String()
	if namespace == "" && cmd.Flags().Changed("server") && !cmd.Flags().Changed("admin") || namespace == "" && a.server.user != "" {
		return usagef("--summary goes through --admin, so name the namespace with --namespace")
	}
	return a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
		response, err := api.GetKeySummary(ctx, &adminv1.GetKeySummaryRequest{Namespace: namespace, Prefix: []byte(prefix)}, unbounded{})
		table := show.NewTable("PREFIX", "ITEMS", "BYTES", "ENCODINGS", "FLAGS")
		for _, g := range response.GetGroups() {
			name := cmp.Or(show.Key(g.GetPrefix()), "(other)")
			if g.GetCollection() != "" {
				name += " in " + g.GetCollection()
			}
			table.Row(name, fmt.Sprint(g.GetItems()), humanize.IBytes(g.GetBytes()), breakdown(g.GetEncodings()), breakdown(g.GetFlags()))
		}
		return a.answer(response, err, table.Print)
	})(cmd, nil)
}

// breakdown lists the kinds in use, with their counts if there are several.
func breakdown[K cmp.Ordered](counts map[K]uint64) string {
	var words []string
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		if len(counts) == 1 {
			return fmt.Sprint(kind)
		}
		words = append(words, fmt.Sprintf("%v (%d)", kind, counts[kind]))
	}
	return strings.Join(words, ", ")
}
