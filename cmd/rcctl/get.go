package main

import (
	"cmp"
	"context"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

func (a *app) getCommand() *cobra.Command {
	return a.itemCommand(&cobra.Command{
		Use:   "get KEY",
		Short: "Print an item's value",
		Long: `Print an item's value, or fail if there is none. A pipe or a file gets the exact
bytes. On a terminal, control bytes are escaped and a newline is added.`,
		Example: `  rcctl get greeting
  rcctl get greeting -o json`,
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
