package main

import (
	"context"

	"github.com/spf13/cobra"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (o *migrateOptions) finishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "finish",
		Short: "Stop using the old pool",
		Long: `Stop using the old pool. It refuses while items would be lost: before a complete
'rcctl migrate copy', if that left a group of keys behind, or if Redis has evicted.`,
		Example: `  rcctl migrate finish`,
		Args:    exactArgs(),
	}
	force := cmd.Flags().Bool("force", false, "go on although the items that Redis lacks become misses")
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, _ []string) error {
		resp, err := api.FinishMigration(ctx, &adminv1.FinishMigrationRequest{Namespace: o.namespace, Force: *force}, unbounded{})
		return o.printStep(resp, err, nil)
	})
	return cmd
}
