package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/units"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) clientsCommand() *cobra.Command {
	request := &adminv1.ListClientsRequest{}
	cmd := &cobra.Command{
		Use:   "clients",
		Short: "List who has used the gateways",
		Long: `List each address and user that has read or written items, even if its connections
last only a moment. Each running node tells of its last 10,000 clients, which it keeps
in its data folder, and etcd has the last 1,000 of the nodes that have stopped. The
counts go back to when a client was first seen.`,
		Example: `  rcctl clients --since 7d
  rcctl clients --since 24h --namespace shop --fail-if-any`,
	}
	flags := cmd.Flags()
	since := flags.String("since", "", "only those seen within this `DURATION`, such as 7d (default: ever)")
	strict := flags.Bool("fail-if-any", false, "exit with 1 if there is a client, or if a node cannot vouch for the whole time")
	flags.StringVar(&request.Namespace, "namespace", "", "only the namespace of this `NAME`")
	flags.StringVar(&request.Node, "node", "", "only the clients of this `NODE`")
	completeFlag(cmd, "node", a.completeNodes())
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
		if *since != "" {
			within, err := units.ParseDuration(*since)
			if err != nil || within <= 0 {
				return usagef("--since takes a duration above 0, such as 12h or 7d")
			}
			request.Within = durationpb.New(within)
		}
		response, err := api.ListClients(ctx, request)
		if err := a.answer(response, err, clientsTable(response.GetClients()).Or("No clients.")); err != nil {
			return err
		}
		known := time.Since(response.GetCompleteSince().AsTime())
		partial := known < request.GetWithin().AsDuration()
		if partial {
			a.warn("the cluster knows only the clients of the last " + show.Age(known))
		}
		switch {
		case !*strict:
		case len(response.GetClients()) > 0:
			return fmt.Errorf("found %s", show.Count(len(response.GetClients()), "client"))
		case partial || len(response.GetUnanswered()) > 0:
			return errors.New("there may be clients that are not listed")
		}
		return nil
	})
	return cmd
}

func clientsTable(clients []*adminv1.Client) *show.Table {
	table := show.NewTable("NAMESPACE", "ADDRESS", "USER", "LAST SEEN", "READS", "WRITES", "PREFIXES")
	for _, c := range clients {
		var prefixes []string
		for _, p := range c.GetPrefixes() {
			prefixes = append(prefixes, show.Key(p.GetPrefix()))
		}
		table.Row(c.GetNamespace(), c.GetAddress(), c.GetUser(), show.Age(time.Since(c.GetLastSeen().AsTime()))+" ago",
			fmt.Sprint(c.GetReads()), fmt.Sprint(c.GetWrites()), strings.Join(prefixes, " "))
	}
	return table
}
