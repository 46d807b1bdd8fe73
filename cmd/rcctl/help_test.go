package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func helpOf(t *testing.T, path string) string {
	t.Helper()
	var out strings.Builder
	if code := (&app{stdout: &out, stderr: &out}).execute(t.Context(), append(strings.Fields(path)[1:], "--help")); code != exitDone {
		t.Fatalf("%s --help exits %d: %s", path, code, &out)
	}
	return out.String()
}

func TestHelpShowsOwnFlagsAndThenAnExample(t *testing.T) {
	root := (&app{}).rootCommand()
	rootHelp := helpOf(t, "rcctl")
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		path := cmd.CommandPath()
		_, usage, _ := strings.Cut(helpOf(t, path), "\nUsage:\n")
		flags, examples, _ := strings.Cut(usage, "\nExamples:\n")
		if !strings.Contains(examples, path) || !strings.Contains(examples, "'rcctl --help'") {
			t.Errorf("%s: its help lacks an example, or the way to the global flags:\n%s", path, usage)
		}
		cmd.InheritedFlags() // Adds them to Flags.
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			global := root.PersistentFlags().Lookup(f.Name) == f
			if listed := lists(flags, f); listed == global && !f.Hidden {
				t.Errorf("%s: --%s is global: %v, and is listed: %v", path, f.Name, global, listed)
			}
		})
		root.PersistentFlags().VisitAll(func(f *pflag.Flag) {
			if cmd.Flags().Lookup(f.Name) != f || !lists(rootHelp, f) {
				t.Errorf("%s does not take the global --%s, or 'rcctl --help' lacks it", path, f.Name)
			}
		})
		for _, sub := range cmd.Commands() {
			if !strings.Contains(flags, "\n  "+sub.Name()+" ") {
				t.Errorf("%s: its help lacks the command %s", path, sub.Name())
			}
			check(sub)
		}
	}
	for _, cmd := range root.Commands() {
		check(cmd)
	}
}

// lists reports whether help has a line for f, and does not only mention it.
func lists(help string, f *pflag.Flag) bool {
	start := "\n      --"
	if f.Shorthand != "" {
		start = "\n  -" + f.Shorthand + ", --"
	}
	return strings.Contains(help, start+f.Name+" ")
}
