package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

// itemCommand completes cmd as a command whose first argument is a key, and
// which reaches it through --server.
func (a *app) itemCommand(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, key string, rest []string) error) *cobra.Command {
	var escaped bool
	cmd.Flags().BoolVarP(&escaped, "escaped", "e", false, `KEY is written as rcctl prints keys: \xNN is any byte, and \\ a backslash`)
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		key := args[0]
		if escaped {
			if key, err = show.ParseKey(key); err != nil {
				return usageError{err}
			}
		}
		config, err := a.clientConfig()
		if err != nil {
			return err
		}
		c, err := client.New(config)
		if err != nil {
			return usagef("--server: %v", err)
		}
		defer c.Close()
		return a.explainItem(key, run(cmd.Context(), c, key, args[1:]))
	}
	return cmd
}

func (a *app) explainItem(key string, err error) error {
	switch {
	case errors.Is(err, client.ErrInvalidKey):
		return usageError{err}
	case errors.Is(err, client.ErrNotFound):
		return fmt.Errorf("no item has the key %s", show.Key([]byte(key)))
	case errors.Is(err, client.ErrLogin) && a.server.user == "":
		return fmt.Errorf("%s wants a login. Pass --server-user, with --server-password-file or RCCTL_SERVER_PASSWORD", a.server.address)
	case errors.Is(err, client.ErrLogin):
		return fmt.Errorf("%s refused the login of %s. Check the password, and 'rcctl user list'", a.server.address, a.server.user)
	case errors.Is(err, client.ErrUnavailable):
		return fmt.Errorf("%w. Check --server, and 'rcctl status'", err)
	}
	return err
}

// itemResult is the result of a command that changed an item.
type itemResult struct {
	Key    string `json:"key"`
	Result string `json:"result"`
}
