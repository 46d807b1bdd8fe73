package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) drainCommand() *cobra.Command {
	var timeout time.Duration
	var force bool
	cmd := &cobra.Command{
		Use:   "drain NODE",
		Short: "Take a node out of service, closing its connections gradually",
		Long: `Take a node out of service. Its /readyz fails, it accepts no new connections, and
it closes the open ones between requests, spread over --timeout.

Every request that ran gets its reply. But a client may notice the close only
when it sends its next request. That request fails, without having run, unless
the client reconnects and sends it again.

The command returns when the last connection is closed. The drain goes on if you
interrupt it.`,
		Example: `  rcctl drain b
  rcctl drain b --timeout 2m`,
		ValidArgsFunction: firstArg(a.completeNodes()),
	}
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
		req := &adminv1.DrainRequest{Node: args[0], Force: force}
		if timeout < 0 {
			return usagef("--timeout cannot be negative")
		}
		if cmd.Flags().Changed("timeout") {
			req.Timeout = durationpb.New(timeout)
		}
		stream, err := api.Drain(ctx, req)
		last, err := follow(a, stream, err, drawDrain)
		switch {
		case last.GetState() == adminv1.NodeState_NODE_STATE_DRAINED:
			return a.print(last, line("%s is drained, after closing %s.", last.GetNode(), show.Count(last.GetInitialConnections(), "connection")))
		case last != nil && ctx.Err() != nil:
			return fmt.Errorf("interrupted, but %s goes on draining. To stop that, run 'rcctl undrain %[1]s'", req.GetNode())
		case err == nil:
			return fmt.Errorf("the gateway stopped reporting before %s was drained. See 'rcctl nodes'", req.GetNode())
		}
		return err
	})
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "the time over which to close connections (default: the node's --drain-timeout)")
	cmd.Flags().BoolVar(&force, "force", false, "drain the node even if no other node is serving")
	return cmd
}

func drawDrain(bar *show.Progress, r *adminv1.DrainResponse) {
	if total, left := r.GetInitialConnections(), r.GetConnections(); left > 0 {
		bar.Update(total-min(left, total), total, fmt.Sprintf("draining %s: %s left", r.GetNode(), show.Count(left, "connection")))
	}
}
