package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func writePushed(items uint64) func(io.Writer) {
	return func(w io.Writer) {
		if items > 0 {
			linef(w, "Pushed %s to the old pool.", show.Count(items, "item"))
		}
	}
}

func (o *migrateOptions) abortCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "abort",
		Short: "Go back one stage, with nothing lost",
		Long: `Go back one stage. After a switch, the namespace is returning while its items are
pushed to the old pool, and then passing. If it is interrupted, run it again.

With --discard, or while all of Redis is down, nothing is pushed. What was written
since the switch is then missing, and nothing is stale.

From passing, a second abort ends the migration. It refuses while clients still use
the gateways, which would then serve them from an empty Redis.`,
		Example: `  rcctl migrate abort`,
	}
	force := cmd.Flags().Bool("force", false, "go on although the old pool does not take every item, or although clients use the gateways")
	discard := cmd.Flags().Bool("discard", false, "leave behind the items that only Redis has")
	observe := observeFlag(cmd, "clients of the gateways")
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, _ []string) error {
		resp, err := api.AbortMigration(ctx, &adminv1.AbortMigrationRequest{Namespace: o.namespace, Force: *force, Discard: *discard, Observe: durationpb.New(*observe)}, unbounded{})
		return o.printStep(resp, err, writePushed(resp.GetPushed()))
	})
	return cmd
}

func (o *migrateOptions) backCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "back [URL]",
		Short: "Return to a memcached pool after finish, with nothing lost",
		Long: `Push every item of the namespace to an empty memcached pool while clients go on
using the gateways, and then pass their requests to it. If it is interrupted, run
it again.

The pool and its placements are those of the finished move, unless you name others
as for 'rcctl migrate start'.`,
		Example: `  rcctl migrate back
  rcctl migrate back memcached://10.0.0.3:11211,10.0.0.4:11211`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return exactArgs("URL")(cmd, args)
		},
	}
	flags := new(startFlags)
	flags.add(cmd)
	cmd.Flags().BoolVar(&flags.force, "force", false, "go on although a server cannot show that it is empty, or does not take every item")
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, args []string) error {
		start, err := flags.request(o.namespace, args)
		if err != nil {
			return err
		}
		resp, err := api.BackMigration(ctx, &adminv1.BackMigrationRequest{Start: start}, unbounded{})
		return o.printStep(resp, err, writePushed(resp.GetPushed()))
	})
	return cmd
}
