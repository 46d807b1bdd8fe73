package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) userCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "user",
		Short: "Manage the logins of memcached clients",
		Long: `Manage the logins of memcached clients. Clients without a login are still
served until you run 'rcctl config set auth_required true'.

Each user works in a namespace. A namespace is a set of keys that is kept apart
from all others, and it exists as soon as a user is given its name.`,
		Example: `  rcctl user add shop
  rcctl user list`,
	}
	cmd.AddCommand(a.userAddCommand(), a.userUpdateCommand(), a.userPasswdCommand(), a.userListCommand(), a.userDeleteCommand())
	return cmd
}

func (a *app) userAddCommand() *cobra.Command {
	req := &adminv1.CreateUserRequest{Role: adminv1.Role_ROLE_READ_WRITE}
	var source passwordSource
	var readOnly bool
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a user",
		Long:  "Add a user, who by default may read and write in the namespace \"default\", and may not flush.\n\n" + passwordHelp,
		Example: `  rcctl user add shop
  rcctl user add reports --read-only --namespace shop --generate
  rcctl user add ops --allow-flush --password-stdin < password.txt`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) (err error) {
			if readOnly && req.GetMayFlush() {
				return usagef("a --read-only user cannot have --allow-flush")
			}
			if readOnly {
				req.Role = adminv1.Role_ROLE_READ_ONLY
			}
			req.Name = args[0]
			if req.Password, err = source.read(ctx, a); err != nil {
				return err
			}
			resp, err := api.CreateUser(ctx, req)
			u := resp.GetUser()
			return a.reportUser(resp, err, source.generated, fmt.Sprintf("Added %s: %s in %s.", u.GetName(), role(u), strings.Join(u.GetNamespaces(), ", ")))
		}),
	}
	source.addFlags(cmd)
	cmd.Flags().BoolVar(&readOnly, "read-only", false, "the user may only read items")
	cmd.Flags().BoolVar(&req.MayFlush, "allow-flush", false, "the user may empty its namespace with flush_all")
	cmd.Flags().StringSliceVar(&req.Namespaces, "namespace", nil, "let the user reach this `NAMESPACE`. Repeat it for more. Clients use the first, and a Couchbase SDK picks one as its bucket")
	return cmd
}

func (a *app) userPasswdCommand() *cobra.Command {
	var source passwordSource
	var overlap time.Duration
	cmd := &cobra.Command{
		Use:   "passwd NAME",
		Short: "Change a user's password",
		Long:  "Change a user's password. With --overlap the old one works for a while longer,\nso that clients can move over one by one.\n\n" + passwordHelp,
		Example: `  rcctl user passwd shop
  rcctl user passwd shop --generate --overlap 24h`,
		ValidArgsFunction: firstArg(a.completeUsers()),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
			password, err := source.read(ctx, a)
			if err != nil {
				return err
			}
			resp, err := api.SetPassword(ctx, &adminv1.SetPasswordRequest{Name: args[0], Password: password, Overlap: durationpb.New(overlap)})
			u, old := resp.GetUser(), "no longer works"
			if end := u.GetOverlapEndTime(); end != nil {
				old = "works until " + localTime(end, time.DateTime+" MST")
			}
			return a.reportUser(resp, err, source.generated, fmt.Sprintf("Changed the password of %s. The old one %s.", u.GetName(), old))
		}),
	}
	source.addFlags(cmd)
	cmd.Flags().Var((*lifetime)(&overlap), "overlap", "how long the old password still works, such as 1h or 7d")
	return cmd
}

// userReply is the reply to a call that sets a password.
type userReply interface {
	proto.Message
	GetUser() *adminv1.User
}

// reportUser prints a changed user, and the password if it was generated.
func (a *app) reportUser(reply userReply, err error, generated, summary string) error {
	if err != nil {
		return a.keepPassword(generated, err)
	}
	doc := struct {
		User     json.Marshaler `json:"user"`
		Password string         `json:"password,omitempty"`
	}{show.Message(reply.GetUser()), generated}
	return cmp.Or(a.print(doc, func(w io.Writer) {
		linef(w, "%s", summary)
		if generated != "" {
			linef(w, "Password (shown only now): %s", generated)
		}
	}), a.remark(reply))
}

func role(u *adminv1.User) string { return strings.ReplaceAll(show.Enum(u.GetRole()), "_", "-") }

func (a *app) userListCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the users",
		Example: "  rcctl user list",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListUsers(ctx, &adminv1.ListUsersRequest{})
			t := show.NewTable("NAME", "ROLE", "FLUSH", "NAMESPACES", "PASSWORD SET", "OLD PASSWORD UNTIL")
			for _, u := range resp.GetUsers() {
				t.Row(u.GetName(), role(u), show.YesNo(u.GetMayFlush()), strings.Join(u.GetNamespaces(), ","),
					localTime(u.GetPasswordTime(), time.DateTime), localTime(u.GetOverlapEndTime(), time.DateTime))
			}
			return a.answer(resp, err, t.Print)
		}),
	}
}

func (a *app) userDeleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "delete NAME",
		Short:             "Delete a user, and end its connections",
		Long:              "Delete a user, and end its connections on every node. Its items stay.",
		Example:           "  rcctl user delete shop",
		ValidArgsFunction: firstArg(a.completeUsers()),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
			resp, err := api.DeleteUser(ctx, &adminv1.DeleteUserRequest{Name: args[0]})
			return a.answer(resp, err, line("Deleted %s.", args[0]))
		}),
	}
}
