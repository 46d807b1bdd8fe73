package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) nodesCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "nodes",
		Short: "List the gateways",
		Long: `List the gateways. A node is serving, draining or drained. A node that does not
answer is shown as unreachable. One that has crashed or lost etcd is shown as
out-of-touch, until it comes back or you run 'rcctl forget' on it.`,
		Example: `  rcctl nodes
  rcctl nodes -o json`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListNodes(ctx, &adminv1.ListNodesRequest{})
			t := show.NewTable("NAME", "STATE", "ADDRESS", "ADMIN", ">CONNS", ">UPTIME", ">REVISION", "VERSION", "POOLS")
			var silent []*adminv1.NodeError
			for _, n := range resp.GetNodes() {
				if t.Row(nodeRow(n, nodeState(n))...); !n.GetReachable() {
					silent = append(silent, &adminv1.NodeError{Node: n.GetName(), Error: n.GetError()})
				}
			}
			for _, n := range resp.GetOutOfTouch() {
				t.Row(nodeRow(n, "out-of-touch")...)
			}
			defer a.warnUnanswered(silent)
			return a.answer(resp, err, t.Print)
		}),
	}
}

func nodeRow(n *adminv1.Node, state string) []string {
	var conns, uptime, revision string
	if n.GetReachable() {
		conns, revision = fmt.Sprint(n.GetConnections()), fmt.Sprint(n.GetConfigRevision())
		uptime = show.Age(time.Since(n.GetStartTime().AsTime()))
	}
	pools := slices.DeleteFunc(slices.Clone(n.GetListeners()), func(text string) bool {
		l, _ := address.ParseListener(text)
		return l.Namespace == ""
	})
	return []string{n.GetName(), state, n.GetAddress(), n.GetAdminAddress(), conns, uptime, revision, n.GetVersion(), strings.Join(pools, ",")}
}

func nodeState(n *adminv1.Node) string {
	if !n.GetReachable() {
		return "unreachable"
	}
	return show.Enum(n.GetState())
}
