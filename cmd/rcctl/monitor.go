package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) monitorCommand() *cobra.Command {
	req := &adminv1.MonitorRequest{}
	var prefix string
	var slower time.Duration
	var count uint
	cmd := &cobra.Command{
		Use:   "monitor",
		Short: "Stream the cluster's operations",
		Long: `Print the operations that match every flag given, on all nodes, until Ctrl-C.
No value is shown. If operations come faster than they can be printed, some are
left out, and a warning says how many. With -o json, each operation is a line.`,
		Example: `  rcctl monitor
  rcctl monitor --prefix session: --command set,delete
  rcctl monitor --slower-than 5ms --count 100 -o json`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			if slower < 0 {
				return usagef("--slower-than cannot be negative")
			}
			req.KeyPrefix, req.MinDuration = []byte(prefix), durationpb.New(slower)
			stream, err := api.Monitor(ctx, req)
			if err == nil {
				err = a.printOperations(stream, count)
			}
			if ctx.Err() != nil {
				return nil //nolint:nilerr // Ctrl-C is how a watch ends.
			}
			return err
		}),
	}
	a.nodeFlag(cmd, &req.Node)
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "only the operations in the namespace with this `NAME`")
	cmd.Flags().StringVar(&req.User, "user", "", "only the operations of this `USER`")
	cmd.Flags().StringVar(&prefix, "prefix", "", "only the operations on keys that start with this `TEXT`")
	cmd.Flags().StringSliceVar(&req.Commands, "command", nil, "only these `COMMANDS`, such as get,set")
	cmd.Flags().DurationVar(&slower, "slower-than", 0, "only the operations that took at least this long")
	cmd.Flags().UintVar(&count, "count", 0, "stop after `N` operations")
	completeFlag(cmd, "user", a.completeUsers())
	return cmd
}

// printOperations prints count operations, or all if count is 0.
func (a *app) printOperations(stream adminv1.AdminService_MonitorClient, count uint) error {
	for begun, printed := false, uint(0); ; begun = true {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return errors.New("the gateway ended the stream")
		} else if err != nil {
			return err
		}
		if !begun {
			a.notef("Watching. Press Ctrl-C to stop.")
		}
		a.warnUnanswered(resp.GetUnanswered())
		if n := resp.GetDropped(); n > 0 {
			a.warn(fmt.Sprintf("dropped %s to keep up. Ask for fewer with --prefix, --command or --node", show.Count(n, "operation")))
		}
		for _, op := range resp.GetOperations() {
			if err := a.printNext(op, func(w io.Writer) { printOperation(w, op) }); err != nil {
				return err
			}
			if printed++; printed == count {
				return nil
			}
		}
	}
}

// whereOf names a key's namespace, and after a slash its collection unless that is the default one.
func whereOf(key interface {
	GetNamespace() string
	GetCollection() string
},
) string {
	return strings.TrimSuffix(key.GetNamespace()+"/"+key.GetCollection(), "/")
}

func printOperation(w io.Writer, op *adminv1.Operation) {
	linef(w, "%s  %s  %-21s  %s/%s  %7s  %-7s %-10s %7dB  %s", localTime(op.GetTime(), time.TimeOnly+".000"), op.GetNode(),
		cmp.Or(op.GetClient(), "-"), cmp.Or(op.GetUser(), "-"), whereOf(op), show.Latency(op.GetDuration().AsDuration()),
		op.GetCommand(), op.GetResult(), op.GetSize(), show.Key(op.GetKey()))
}
