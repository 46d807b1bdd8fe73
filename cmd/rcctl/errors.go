package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// The exit codes.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// usageError is a wrong command line.
type usageError struct{ error }

// usagef reports a wrong command line. Any other error from a command's RunE is
// a failure.
func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// classifyErrors has cmd and its subcommands note that they ran: cobra's own errors
// have no type, and are all about usage. It also makes a mistyped subcommand an
// error, where cobra would print help and exit 0.
func (a *app) classifyErrors(cmd *cobra.Command) {
	if cmd.HasSubCommands() && cmd.RunE == nil {
		cmd.Args, cmd.RunE, cmd.SuggestionsMinimumDistance = cobra.ArbitraryArgs, needSubcommand, 2
	}
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			a.ran = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		a.classifyErrors(sub)
	}
}

func needSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return usagef("unknown command %q. Did you mean %s?", args[0], strings.Join(near, " or "))
		}
		return usagef("unknown command %q", args[0])
	}
	if !cmd.HasParent() {
		return cmd.Help()
	}
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	return usagef("%s needs one of: %s", cmd.Name(), strings.Join(names, ", "))
}

// explain turns the error of cmd into an exit code and a line for a person.
func (a *app) explain(ctx context.Context, cmd *cobra.Command, err error) (code int, message string) {
	switch {
	case errors.As(err, new(usageError)) || !a.ran:
		return exitUsage, fmt.Sprintf("%s See '%s --help'.", sentence(err.Error()), cmd.CommandPath())
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		return exitFailed, "interrupted."
	}
	return exitFailed, sentence(err.Error())
}

// sentence ends s with a full stop, unless it has one.
func sentence(s string) string {
	if s = strings.TrimSpace(s); strings.HasSuffix(s, ".") || strings.HasSuffix(s, "?") {
		return s
	}
	return s + "."
}
