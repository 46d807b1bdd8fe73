package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/settingsfile"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) configCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Read and change the cluster's shared settings",
		Long: `Read and change the cluster's shared settings. Each change is checked, stored
as a new revision, and in force on every node within a second.

With --namespace, a command is about that namespace's own values. A namespace
follows the cluster in every setting that it has no value for.`,
		Example: `  rcctl config get
  rcctl config set max_value_size 1MiB
  rcctl config set --namespace chunks max_value_size 8MiB`,
	}
	cmd.AddCommand(a.configGetCommand(), a.configSetCommand(), a.configUnsetCommand(), a.configExportCommand(),
		a.configApplyCommand(), a.configHistoryCommand(), a.configRollbackCommand())
	return cmd
}

// configScope is the namespace that a command is about, or "" for the cluster.
type configScope struct{ namespace string }

func (s *configScope) addFlag(cmd *cobra.Command) {
	cmd.Flags().Func("namespace", "only the settings of the namespace with this `NAME`", func(name string) error {
		// An empty variable in a script must not change the whole cluster.
		if name == "" || s.namespace != "" {
			return errors.New("give the name of one namespace, or leave the flag out for the whole cluster")
		}
		s.namespace = name
		return nil
	})
}

// read returns the settings. It refuses a gateway of an earlier release, which would
// ignore the namespace and change the whole cluster.
func (s configScope) read(ctx context.Context, api adminAPI, names ...string) (*adminv1.GetConfigResponse, error) {
	resp, err := api.GetConfig(ctx, &adminv1.GetConfigRequest{Names: names, Namespace: s.namespace})
	if err == nil && resp.GetNamespace() != s.namespace {
		return nil, errors.New("a setting for one namespace needs a newer gateway than the one at --admin; upgrade every node first")
	}
	return resp, err
}

// check refuses such a gateway, for a command that does not read the settings.
func (s configScope) check(ctx context.Context, api adminAPI) (err error) {
	if s.namespace != "" {
		_, err = s.read(ctx, api)
	}
	return err
}

func (a *app) configGetCommand() *cobra.Command {
	var scope configScope
	cmd := &cobra.Command{
		Use:   "get [NAME...]",
		Short: "Show settings",
		Long: `Show settings: all of them, or those named. For one name, it prints only the value.
A namespace's own values come last, as NAMESPACE/NAME. With -o yaml, it also
explains each setting.`,
		Example: `  rcctl config get
  rcctl config get max_connections
  rcctl config get --namespace sessions`,
		ValidArgsFunction: a.completeSettings(),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, names []string) error {
			resp, err := scope.read(ctx, api, names...)
			if settings := resp.GetSettings(); len(names) == 1 && len(settings) == 1 {
				return a.print(resp, line("%s", settings[0].GetValue()))
			}
			t := show.NewTable("NAME", "VALUE", "DEFAULT", "SET")
			for _, s := range slices.Concat(resp.GetSettings(), resp.GetNamespaceSettings()) {
				t.Row(s.GetName(), s.GetValue(), s.GetDefaultValue(), show.YesNo(s.GetOverridden()))
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	scope.addFlag(cmd)
	return cmd
}

func (a *app) configSetCommand() *cobra.Command {
	var o changeOptions
	cmd := &cobra.Command{
		Use:   "set NAME VALUE | NAME=VALUE...",
		Short: "Change one or more settings",
		Long:  "Change one or more settings. If any name or value is wrong, nothing is changed.",
		Example: `  rcctl config set max_value_size 1MiB
  rcctl config set idle_timeout=10m max_connections_per_ip=500 --comment "noisy batch job"`,
		ValidArgsFunction: firstArg(a.completeSettings()),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
			values, err := parseAssignments(args)
			if err != nil {
				return err
			}
			return a.updateConfig(ctx, api, &adminv1.UpdateConfigRequest{Set: values}, o)
		}),
	}
	o.addFlags(cmd)
	return cmd
}

func parseAssignments(args []string) (map[string]string, error) {
	if len(args) == 0 {
		return nil, usagef("NAME is missing")
	}
	values := map[string]string{}
	for len(args) > 0 {
		name, value, joined := strings.Cut(args[0], "=")
		if args = args[1:]; !joined {
			if len(args) == 0 {
				return nil, usagef("the VALUE of %s is missing", name)
			}
			value, args = args[0], args[1:]
		}
		if _, twice := values[name]; twice {
			return nil, usagef("%s is given twice", name)
		}
		values[name] = value
	}
	return values, nil
}

func (a *app) configUnsetCommand() *cobra.Command {
	var o changeOptions
	cmd := &cobra.Command{
		Use:               "unset NAME...",
		Short:             "Return settings to their defaults, or a namespace's to the cluster's",
		Example:           "  rcctl config unset max_value_size",
		ValidArgsFunction: a.completeSettings(),
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, names []string) error {
			if len(names) == 0 {
				return usagef("NAME is missing")
			}
			return a.updateConfig(ctx, api, &adminv1.UpdateConfigRequest{Unset: names}, o)
		}),
	}
	o.addFlags(cmd)
	return cmd
}

// changeOptions is the flags of every command that changes settings.
type changeOptions struct {
	configScope
	dryRun   bool
	comment  string
	revision *int64 // nil without --if-revision
}

func (o *changeOptions) addFlags(cmd *cobra.Command) {
	o.addFlag(cmd)
	cmd.Flags().BoolVar(&o.dryRun, "dry-run", false, "check and show the changes, and store nothing")
	cmd.Flags().StringVarP(&o.comment, "comment", "m", "", "a `NOTE` to show in 'rcctl config history'")
	cmd.Flags().Func("if-revision", "fail unless the settings are still at revision `N`", func(text string) error {
		n, err := settingsfile.ParseRevision(text)
		o.revision = &n
		return err
	})
}

func (a *app) updateConfig(ctx context.Context, api adminAPI, req *adminv1.UpdateConfigRequest, o changeOptions) error {
	if err := o.check(ctx, api); err != nil {
		return err
	}
	req.Namespace, req.DryRun, req.Comment, req.ExpectedRevision = o.namespace, o.dryRun, o.comment, o.revision
	resp, err := api.UpdateConfig(ctx, req)
	return a.printChange(resp, err, o)
}

// configChange is the answer to an update or a rollback.
type configChange interface {
	proto.Message
	GetRevision() int64
	GetChanges() []*adminv1.SettingChange
}

func (a *app) printChange(c configChange, err error, o changeOptions) error {
	return a.answer(c, err, func(w io.Writer) {
		printDiff(w, c.GetChanges())
		switch {
		case len(c.GetChanges()) == 0:
			linef(w, "Nothing to change at revision %d.", c.GetRevision())
		case o.dryRun:
			linef(w, "Dry run against revision %d. Nothing was stored.", c.GetRevision())
		default:
			linef(w, "Stored as revision %d.", c.GetRevision())
		}
	})
}

func printDiff(w io.Writer, changes []*adminv1.SettingChange) {
	for _, c := range changes {
		linef(w, "%s", describeChange(c))
	}
}

func describeChange(c *adminv1.SettingChange) string {
	text := fmt.Sprintf("%s: %s -> %s", c.GetName(), c.GetOldValue(), c.GetNewValue())
	if c.GetUnset() {
		text += " (default)"
	}
	return text
}
