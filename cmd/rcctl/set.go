package main

import (
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

// maxValue bounds what set reads. It is the most that Redis stores in a field.
const maxValue = 512 << 20

func (a *app) setCommand() *cobra.Command {
	var item client.Item
	cmd := a.itemCommand(&cobra.Command{
		Use:   "set KEY [VALUE]",
		Short: "Store an item",
		Long:  "Store an item. Without VALUE, it stores the exact bytes of standard input.",
		Example: `  rcctl set greeting hello --ttl 7d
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
		return a.print(itemResult{shown, "stored"}, line("Stored %s (%s).", shown, show.Count(len(item.Value), "byte")))
	})
	cmd.Flags().Uint32Var(&item.Flags, "flags", 0, "the item's memcached flags: a `NUMBER` by which client libraries mark the type of a value")
	cmd.Flags().Var((*lifetime)(&item.TTL), "ttl", "how long the item lives, such as 90s, 12h or 7d; a bare number is seconds (default: for ever)")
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
