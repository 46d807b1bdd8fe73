package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) connsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "conns",
		Short: "List or close client connections",
		Example: `  rcctl conns list
  rcctl conns kill --user shop`,
	}
	cmd.AddCommand(a.connsListCommand(), a.connsKillCommand())
	return cmd
}

// connectionFlags gives cmd the flags that select connections.
func (a *app) connectionFlags(cmd *cobra.Command, node *string) *adminv1.ConnectionFilter {
	filter := &adminv1.ConnectionFilter{}
	a.nodeFlag(cmd, node)
	cmd.Flags().Uint64Var(&filter.Id, "id", 0, "only the connection with this `ID`, on the node given by --node")
	cmd.Flags().StringVar(&filter.User, "user", "", "only the connections logged in as this `USER`")
	cmd.Flags().StringVar(&filter.Address, "address", "", "only the connections from this `IP`, or IP:PORT")
	cmd.Flags().StringVar(&filter.Namespace, "namespace", "", "only the connections in the namespace with this `NAME`")
	completeFlag(cmd, "user", a.completeUsers())
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("id") && (filter.GetId() == 0 || *node == "") {
			return usagef("--id needs a number from 'rcctl conns list', and --node too, since each node numbers its connections separately")
		}
		return nil
	}
	return filter
}

func (a *app) connsListCommand() *cobra.Command {
	req := &adminv1.ListConnectionsRequest{}
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List client connections",
		Example: `  rcctl conns list
  rcctl conns list --node a --user shop`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListConnections(ctx, req)
			t := show.NewTable("NODE", ">ID", "ADDRESS", "PROTOCOL", "TLS", "USER", "NAMESPACE", ">AGE", ">IDLE", ">REQUESTS")
			for _, c := range resp.GetConnections() {
				t.Row(c.GetNode(), fmt.Sprint(c.GetId()), c.GetAddress(), c.GetProtocol(), show.YesNo(c.GetTls()), c.GetUser(), c.GetNamespace(),
					show.Age(time.Since(c.GetStartTime().AsTime())), show.Age(c.GetIdle().AsDuration()), fmt.Sprint(c.GetRequests()))
			}
			if shown := len(resp.GetConnections()); uint64(shown) < resp.GetMatched() {
				defer a.notef("These are %d of %d connections. Raise --limit for more.", shown, resp.GetMatched())
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	req.Filter = a.connectionFlags(cmd, &req.Node)
	limitFlag(cmd, &req.Limit, 1000)
	return cmd
}

func (a *app) connsKillCommand() *cobra.Command {
	req := &adminv1.KillConnectionsRequest{}
	cmd := &cobra.Command{
		Use:   "kill",
		Short: "Close client connections at once",
		Long: `Close the connections that match every flag given. A request in flight loses
its reply. To close connections between requests instead, use 'rcctl drain'.
The command fails if no connection matches.`,
		Example: `  rcctl conns kill --node a --id 42
  rcctl conns kill --user shop
  rcctl conns kill --node a --all`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			if proto.Size(req.GetFilter()) == 0 && !req.GetAll() {
				return usagef("say which connections: --id, --user, --namespace, --address or --all")
			}
			resp, err := api.KillConnections(ctx, req)
			if err := a.answer(resp, err, line("Closed %s.", show.Count(resp.GetKilled(), "connection"))); err != nil {
				return err
			}
			switch {
			case len(resp.GetUnanswered()) > 0:
				return errors.New("some connections may still be open. Try again once every node answers")
			case resp.GetKilled() == 0 && !req.GetAll():
				return errors.New("no connection matches. See 'rcctl conns list'")
			}
			return nil
		}),
	}
	req.Filter = a.connectionFlags(cmd, &req.Node)
	cmd.Flags().BoolVar(&req.All, "all", false, "close every connection of the cluster, or with --node, of that node")
	return cmd
}
