package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

// maxValue bounds what set reads. It is the most that Redis stores in a field.
const maxValue = 512 << 20

// itemCommand completes cmd as a command whose first argument is a key, and
// which reaches it through --server.
func (a *app) itemCommand(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, key string, rest []string) error) *cobra.Command {
	var escaped bool
	cmd.Flags().BoolVarP(&escaped, "escaped", "e", false, `read \xNN and \\ in KEY, as rcctl prints them`)
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		key := args[0]
		if escaped {
			if key, err = show.ParseKey(key); err != nil {
				return usageError{err}
			}
		}
		// Falling back to the default server would touch another cluster's items.
		if cmd.Flags().Changed("admin") && !a.server.given {
			return usagef("%s goes through --server, and not --admin", cmd.Name())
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

func (a *app) getCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:   "get KEY",
		Short: "Print an item's value",
		Long: `Print an item's value, or fail if there is none. A pipe or a file gets the exact
bytes. A terminal gets control bytes escaped, and a newline at the end.`,
		Example: `  rcctl get greeting
  rcctl get greeting -o json`,
		Args: exactArgs("KEY"),
	}, func(ctx context.Context, c *client.Client, key string, _ []string) error {
		item, err := c.Get(ctx, key)
		if err != nil {
			return err
		}
		doc := struct {
			Key    string  `json:"key"`
			Value  *string `json:"value,omitempty"`
			Base64 []byte  `json:"value_base64,omitempty"`
			Size   int     `json:"size"`
			Flags  uint32  `json:"flags"`
			TTL    int64   `json:"ttl_seconds"`
			CAS    uint64  `json:"cas"`
		}{Key: show.Key([]byte(key)), Size: len(item.Value), Flags: item.Flags, TTL: cmp.Or(int64(item.TTL.Seconds()), -1), CAS: item.CAS}
		if utf8.Valid(item.Value) {
			doc.Value = new(string(item.Value))
		} else {
			doc.Base64 = item.Value
		}
		return a.print(doc, func(w io.Writer) {
			if f, ok := a.stdout.(*os.File); !ok || !isTerminal(f) {
				_, _ = w.Write(item.Value)
				return
			}
			for line := range strings.SplitSeq(strings.TrimSuffix(string(item.Value), "\n"), "\n") {
				linef(w, "%s", line)
			}
		})
	})
}

func (a *app) setCommand() *cobra.Command {
	var item client.Item
	cmd := a.itemCommand(&cobra.Command{
		Use:   "set KEY [VALUE]",
		Short: "Store an item",
		Long:  "Store an item. Without VALUE, it stores the exact bytes of standard input.",
		Example: `  rcctl set greeting hello --ttl 10m
  rcctl set logo < logo.png`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && mayHoldInput(a.stdin) {
				return nil
			}
			return exactArgs("KEY", "VALUE")(cmd, args)
		},
	}, func(ctx context.Context, c *client.Client, key string, rest []string) (err error) {
		item.Key = key
		if item.Value, err = a.readValue(ctx, rest); err != nil {
			return err
		}
		if err := c.Set(ctx, item); err != nil {
			return err
		}
		shown := show.Key([]byte(key))
		return a.report(itemResult{shown, "stored"}, "Stored %s (%s).", shown, show.Count(len(item.Value), "byte"))
	})
	cmd.Flags().Uint32Var(&item.Flags, "flags", 0, "the `NUMBER` that clients keep with a value")
	cmd.Flags().Func("ttl", "how long the item lives: a `DURATION` such as 90s or 12h, or seconds (default: for ever)", func(text string) (err error) {
		if _, notNumber := strconv.Atoi(text); notNumber == nil {
			text += "s"
		}
		if item.TTL, err = time.ParseDuration(text); err == nil && item.TTL < 0 {
			return errors.New("it cannot be negative")
		}
		return err
	})
	return cmd
}

func (a *app) readValue(ctx context.Context, args []string) ([]byte, error) {
	if len(args) > 0 {
		return []byte(args[0]), nil
	}
	value, err := interruptible(ctx, func() ([]byte, error) { return io.ReadAll(io.LimitReader(a.stdin, maxValue+1)) })
	if len(value) > maxValue {
		return nil, fmt.Errorf("the value is larger than %s", humanize.IBytes(maxValue))
	}
	return value, err
}

func (a *app) deleteCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:     "delete KEY",
		Short:   "Delete an item",
		Long:    "Delete an item, or fail if there is none.",
		Example: "  rcctl delete greeting",
		Args:    exactArgs("KEY"),
	}, func(ctx context.Context, c *client.Client, key string, _ []string) error {
		if err := c.Delete(ctx, key); err != nil {
			return err
		}
		shown := show.Key([]byte(key))
		return a.report(itemResult{shown, "deleted"}, "Deleted %s.", shown)
	})
}
