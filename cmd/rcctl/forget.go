package main

import (
	"context"

	"github.com/spf13/cobra"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) forgetCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "forget NODE",
		Short: "Stop reporting a node that is gone for good",
		Long: `Stop reporting a node that 'rcctl nodes' shows as out-of-touch. First make sure
that it no longer runs.

A node that has only lost etcd goes on serving its clients with old
settings and users. If it reaches etcd again, it joins as usual.`,
		Example: "  rcctl forget b",
		ValidArgsFunction: firstArg(completeNames(a, func(ctx context.Context, api adminAPI) ([]*adminv1.Node, error) {
			resp, err := api.ListNodes(ctx, &adminv1.ListNodesRequest{})
			return resp.GetOutOfTouch(), err
		})),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
			resp, err := api.ForgetNode(ctx, &adminv1.ForgetNodeRequest{Node: args[0]})
			return a.answer(resp, err, line("Forgot %s.", args[0]))
		}),
	}
}
