package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

func (a *app) deleteCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:     "delete KEY",
		Short:   "Delete an item",
		Long:    "Delete an item, or fail if there is none.",
		Example: "  rcctl delete greeting",
	}, func(ctx context.Context, c *client.Client, key string, _ []string) error {
		if err := c.Delete(ctx, key); err != nil {
			return err
		}
		shown := show.Key([]byte(key))
		return a.print(itemResult{shown, "deleted"}, line("Deleted %s.", shown))
	})
}
