package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) undrainCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "undrain NODE",
		Short:             "Put a draining or drained node back in service",
		Example:           "  rcctl undrain b",
		ValidArgsFunction: firstArg(a.completeNodes()),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
			resp, err := api.Undrain(ctx, &adminv1.UndrainRequest{Node: args[0]})
			return a.answer(resp, err, line("%s is %s.", resp.GetNode(), show.Enum(resp.GetState())))
		}),
	}
}
