package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// globalFlagsHint stands in a command's help for the global flags, which are
// more than most commands have of their own.
const globalFlagsHint = "'rcctl --help' lists the flags that every command takes, such as --admin, --server and -o."

// setUsage gives the commands under root a help that shows their own flags first.
// The root keeps cobra's, which lists the groups of commands and the global flags.
func setUsage(root *cobra.Command) {
	for _, cmd := range root.Commands() {
		cmd.SetUsageFunc(func(cmd *cobra.Command) error {
			_, err := io.WriteString(cmd.OutOrStderr(), usageOf(cmd))
			return err
		})
	}
}

func usageOf(cmd *cobra.Command) string {
	var text strings.Builder
	if cmd.HasAvailableSubCommands() {
		fmt.Fprintf(&text, "Usage:\n  %s COMMAND\n\nCommands:\n", cmd.CommandPath())
		for _, sub := range cmd.Commands() {
			if sub.IsAvailableCommand() {
				fmt.Fprintf(&text, "  %-*s %s\n", sub.NamePadding(), sub.Name(), sub.Short)
			}
		}
	} else {
		fmt.Fprintf(&text, "Usage:\n  %s\n", cmd.UseLine())
	}
	if flags := ownFlags(cmd); flags.HasAvailableFlags() {
		fmt.Fprintf(&text, "\nFlags:\n%s", flags.FlagUsages())
	}
	fmt.Fprintf(&text, "\nExamples:\n%s\n\n%s\n", cmd.Example, globalFlagsHint)
	return text.String()
}

// ownFlags returns the flags that cmd takes and not every command does. Some come
// from its parent, as --namespace does for the steps of migrate.
func ownFlags(cmd *cobra.Command) *pflag.FlagSet {
	own := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
	add := func(f *pflag.Flag) {
		if f.Name != "help" && cmd.Root().PersistentFlags().Lookup(f.Name) != f {
			own.AddFlag(f)
		}
	}
	cmd.LocalFlags().VisitAll(add)
	cmd.InheritedFlags().VisitAll(add)
	return own
}
