package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/rates"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/top"
)

func (a *app) topCommand() *cobra.Command {
	w := watchOptions{largest: 5}
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch the traffic of gateways and Redis masters, live",
		Long: `Watch the rates, hit ratio and latency of each node and each Redis master.
If a namespace other than "default" is in use, it also shows the traffic of each
namespace. Last come the largest items that were read or written of late.

Press q to quit, and the arrow keys or j and k to scroll.

Without a terminal, or with -o, it prints one report after another.`,
		Example: `  rcctl top
  rcctl top --count 1 -o json`,
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			display := top.NewDisplay(a.admin.address)
			if _, _, ok := show.TerminalSize(a.stdout); !ok || !isTerminal(a.stdin) || a.format != formatTable {
				return a.printIntervals(ctx, api, w, func(out io.Writer, i *rates.Interval) {
					display.Update(i, nil)
					fmt.Fprintf(out, "%s\n\n", strings.Join(display.Report(), "\n"))
				})
			}
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			intervals, err := w.start(ctx, a, api)
			if err != nil {
				return err
			}
			return display.Run(a.stdin, a.stdout, intervals)
		}),
	}
	w.addFlags(a, cmd)
	return cmd
}
