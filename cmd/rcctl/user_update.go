package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) userUpdateCommand() *cobra.Command {
	req := &adminv1.UpdateUserRequest{}
	var readOnly, mayFlush bool
	cmd := &cobra.Command{
		Use:   "update NAME",
		Short: "Change a user's rights or namespaces",
		Long: `Change a user's rights or namespaces. Its password stays, and so does whatever
you do not name.

The change also applies to connections that are open. Those in a namespace that
the user loses are closed. The items in that namespace stay.`,
		Example: `  rcctl user update shop --allow-flush
  rcctl user update reports --read-only=false
  rcctl user update shop --add-namespace carts --remove-namespace trial`,
		ValidArgsFunction: firstArg(a.completeUsers()),
	}
	flags := cmd.Flags()
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
		if readOnly {
			req.Role = adminv1.Role_ROLE_READ_ONLY
		} else if flags.Changed("read-only") {
			req.Role = adminv1.Role_ROLE_READ_WRITE
		}
		if flags.Changed("allow-flush") {
			req.MayFlush = &mayFlush
		}
		if proto.Size(req) == 0 {
			return usagef("say what to change: --read-only, --allow-flush, --namespace, --add-namespace or --remove-namespace")
		}
		req.Name = args[0]
		resp, err := api.UpdateUser(ctx, req)
		u, flush := resp.GetUser(), "may not"
		if u.GetMayFlush() {
			flush = "may"
		}
		return a.answer(resp, err, line("Updated %s: %s in %s, and %s flush.", u.GetName(), role(u), strings.Join(u.GetNamespaces(), ", "), flush))
	})
	flags.BoolVar(&readOnly, "read-only", false, "let the user only read items; --read-only=false lets it write again")
	flags.BoolVar(&mayFlush, "allow-flush", false, "let the user send flush_all; --allow-flush=false takes that away")
	flags.StringSliceVar(&req.Namespaces, "namespace", nil, "replace the user's namespaces with these `NAMES`. Clients use the first")
	flags.StringSliceVar(&req.AddNamespaces, "add-namespace", nil, "also let the user reach the namespaces with these `NAMES`")
	flags.StringSliceVar(&req.RemoveNamespaces, "remove-namespace", nil, "take away the namespaces with these `NAMES`")
	return cmd
}
