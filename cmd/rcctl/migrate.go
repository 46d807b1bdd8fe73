package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// stepTimeout bounds a step, which may scan all of Redis.
const stepTimeout = 2 * time.Hour

// migrateOptions is the flags that the steps of migrate share.
type migrateOptions struct {
	*app
	namespace string
}

func (a *app) migrateCommand() *cobra.Command {
	o := &migrateOptions{app: a}
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Move in from a live memcached pool, with no downtime and no stale item",
		Long: `Move a namespace in from a memcached pool that stays in use:

  plan     examine the pool, and see what Redis needs
  start    the gateways pass requests to the old pool; move your applications over
  switch   Redis takes over, and pulls each item that it lacks from the old pool
  copy     pull the items that nobody has asked for
  finish   stop using the old pool

abort goes back one stage, and back returns to the old pool after finish.
Each step returns when every node has taken it, and says what to do next.`,
		Example: `  rcctl migrate start memcached://10.0.0.1:11211,10.0.0.2:11211
  rcctl migrate status`,
	}
	cmd.PersistentFlags().StringVar(&o.namespace, "namespace", "", "the `NAME` of the namespace to move into (default \"default\")")
	cmd.AddCommand(o.planCommand(), o.startCommand(), o.switchCommand(), o.copyCommand(), o.finishCommand(), o.abortCommand(), o.backCommand(), o.giveUpCommand(), o.statusCommand())
	return cmd
}

// step makes the RunE of a command whose call takes longer than --request-timeout.
func (o *migrateOptions) step(run adminRun) func(*cobra.Command, []string) error {
	return o.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		return run(ctx, api, args)
	})
}

// stepReply is the reply to a step.
type stepReply interface {
	proto.Message
	GetStep() *adminv1.MigrationStep
}

// printStep prints the outcome of a step. What details writes follows the stage.
func (o *migrateOptions) printStep(reply stepReply, err error, details func(io.Writer)) error {
	step := reply.GetStep()
	defer o.warn(step.GetWarnings()...)
	return o.answer(reply, err, func(w io.Writer) {
		m := step.GetMigration()
		switch stage := show.Enum(m.GetStage()); {
		case m.GetStage() == adminv1.MigrationStage_MIGRATION_STAGE_NONE && step.GetChanged():
			linef(w, "The migration of %s has ended, and Redis serves it alone.", m.GetNamespace())
		case m.GetStage() == adminv1.MigrationStage_MIGRATION_STAGE_NONE:
			linef(w, "Nothing changed: %s is not migrating.", m.GetNamespace())
		case step.GetChanged():
			linef(w, "%s is %s.", m.GetNamespace(), stage)
		default:
			linef(w, "Nothing changed: %s is %s.", m.GetNamespace(), stage)
		}
		if details != nil {
			details(w)
		}
		if pause := step.GetPause(); pause != nil {
			linef(w, "Requests were held for at most %s.", pause.AsDuration().Round(time.Millisecond))
		}
		linef(w, "Next: %s", m.GetNext())
	})
}

func observeFlag(cmd *cobra.Command, whom string) *time.Duration {
	return cmd.Flags().Duration("observe", 3*time.Second, "how long to look for "+whom)
}

func (o *migrateOptions) switchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "switch",
		Short: "Let Redis take over, and pull what it lacks from the old pool",
		Long: `Let Redis take over. An item that it lacks is pulled from the old pool, and every
write removes the old copy. The namespace's requests are held for a moment.

It refuses while the old pool serves requests that do not come through the gateways.`,
		Example: `  rcctl migrate switch
  rcctl migrate switch --observe 5m`,
	}
	force, observe := cmd.Flags().Bool("force", false, "do not look for other clients of the old pool"), observeFlag(cmd, "other clients of the old pool")
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, _ []string) error {
		resp, err := api.SwitchMigration(ctx, &adminv1.SwitchMigrationRequest{Namespace: o.namespace, Force: *force, Observe: durationpb.New(*observe)}, unbounded{})
		return o.printStep(resp, err, nil)
	})
	return cmd
}

func (o *migrateOptions) giveUpCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "give-up HOST:PORT",
		Short: "Stop using one old server, for good",
		Long: `Stop using one server of the old pool. While a server is down, writes to its keys
fail, because its copies cannot be deleted. Once it is given up they work again after
the switch, and its items are lost. It is never read again, even if it comes back.`,
		Example: `  rcctl migrate give-up 10.0.0.2:11211`,
		RunE: o.step(func(ctx context.Context, api adminAPI, args []string) error {
			resp, err := api.GiveUpServer(ctx, &adminv1.GiveUpServerRequest{Namespace: o.namespace, Address: args[0]}, unbounded{})
			return o.printStep(resp, err, line("%s is given up.", args[0]))
		}),
	}
}

func (o *migrateOptions) finishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "finish",
		Short: "Stop using the old pool",
		Long: `Stop using the old pool. It refuses while items would be lost: before a complete
'rcctl migrate copy', if that left a group of keys behind, or if Redis has evicted.`,
		Example: `  rcctl migrate finish`,
	}
	force := cmd.Flags().Bool("force", false, "go on although the items that Redis lacks become misses")
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, _ []string) error {
		resp, err := api.FinishMigration(ctx, &adminv1.FinishMigrationRequest{Namespace: o.namespace, Force: *force}, unbounded{})
		return o.printStep(resp, err, nil)
	})
	return cmd
}
