package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// app is what the commands share: the streams and the global flags.
type app struct {
	stdin          *os.File
	stdout, stderr io.Writer

	format         format
	requestTimeout time.Duration
	admin          adminOptions
	server         serverOptions
	ran            bool // a command has begun its work
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "rcctl",
		Short: "Operate a cluster of RedCouch gateways",
		Long: `Operate a cluster of RedCouch gateways through any one of them.

Each global flag also reads an environment variable: --admin reads RCCTL_ADMIN,
--server-user reads RCCTL_SERVER_USER, and so on.

Exit codes: 0 done, 1 failed, 2 wrong usage.`,
		Example: `  rcctl status
  rcctl --admin 127.0.0.1:11290 nodes -o json`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Cluster:", []*cobra.Command{
			a.statusCommand(), a.nodesCommand(), a.statsCommand(), a.drainCommand(), a.undrainCommand(), a.forgetCommand(),
			a.connsCommand(), a.configCommand(), a.userCommand(), a.collectionCommand(), a.storeCommand(), a.flushCommand(), a.migrateCommand(),
			a.shareCommand(), a.convertCommand(), a.clientsCommand(),
		}},
		{"Items (through --server):", a.inNamespace(
			a.getCommand(), a.setCommand(), a.deleteCommand(), a.inspectCommand(), a.keysCommand(), a.importCommand(), a.benchCommand(),
		)},
		{"Looking inside:", []*cobra.Command{a.topCommand(), a.hotkeysCommand(), a.slowlogCommand(), a.monitorCommand(), a.doctorCommand()}},
		{"Other:", []*cobra.Command{a.versionCommand(), a.completionCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		root.SetHelpCommandGroupID(group.title)
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}

	flags := root.PersistentFlags()
	a.format = formatTable
	flags.VarP(&a.format, "output", "o", "print results as `FORMAT`: table, json or yaml")
	flags.DurationVar(&a.requestTimeout, "request-timeout", 10*time.Second, "how long to wait for each answer")
	a.admin.addFlags(flags)
	a.server.addFlags(flags)
	completeFlag(root, "output", oneOf(formatNames...))

	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		return cmp.Or(refuseEmptyFlags(cmd), a.readEnvironment(flags))
	}
	root.SetVersionTemplate("rcctl {{.Version}}\n")
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	setUsage(root)
	checkArgs(root)
	a.classifyErrors(root)
	return root
}

// readEnvironment gives each global flag that was not passed the value of its
// variable, and then checks them.
func (a *app) readEnvironment(flags *pflag.FlagSet) error {
	var err error
	flags.VisitAll(func(f *pflag.Flag) {
		name := "RCCTL_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := strings.TrimSpace(os.Getenv(name))
		if f.Changed || value == "" || err != nil {
			return
		}
		if cause := f.Value.Set(value); cause != nil {
			err = usagef("%s=%s: %v", name, value, cause)
		}
	})
	admin := flags.Lookup("admin")
	a.server.mistaken = admin.Changed && a.admin.address != admin.DefValue && !flags.Changed("server") && os.Getenv("RCCTL_SERVER") == ""
	if err == nil && a.requestTimeout <= 0 {
		return usagef("--request-timeout must be more than 0")
	}
	return err
}

// execute runs one command line, and returns its exit code.
func (a *app) execute(ctx context.Context, args []string) int {
	root := a.rootCommand()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	code, message := a.explain(ctx, cmd, err)
	a.notef("rcctl: %s", message)
	return code
}

// checkArgs has each command under parent take the arguments that its Use names,
// unless it checks them itself or takes any number.
func checkArgs(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if use, _, _ := strings.Cut(cmd.Use, " -"); cmd.Args == nil && !strings.Contains(use, "...") {
			cmd.Args = exactArgs(strings.Fields(use)[1:]...)
		}
		checkArgs(cmd)
	}
}

// exactArgs accepts one argument for each name, and says which is missing.
func exactArgs(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return fmt.Errorf("%s is missing", names[len(args)])
		case len(args) > 0 && len(names) > 0 && args[0] == "":
			return fmt.Errorf("%s is empty", names[0])
		case len(args) > len(names):
			// It is not quoted, since it could be a password.
			return fmt.Errorf("too many arguments: expected %d, got %d", len(names), len(args))
		}
		return nil
	}
}
