package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/settingsfile"
	"github.com/redcouch/redcouch/internal/textfile"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (a *app) configExportCommand() *cobra.Command {
	var scope configScope
	cmd := &cobra.Command{
		Use:     "export",
		Short:   "Print every setting as a YAML file for 'config apply'",
		Example: "  rcctl config export > settings.yaml",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := scope.read(ctx, api)
			if err != nil {
				return err
			}
			if a.format == formatJSON {
				return a.print(settingsfile.Document(resp), nil)
			}
			file, err := settingsfile.Format(resp)
			if err != nil {
				return err
			}
			return a.write(file)
		}),
	}
	scope.addFlag(cmd)
	return cmd
}

func (a *app) configApplyCommand() *cobra.Command {
	var o changeOptions
	var force bool
	var paths []string
	cmd := &cobra.Command{
		Use:   "apply [-f] FILE",
		Short: "Make the settings match a YAML file",
		Long: `Make the settings match a YAML file, or standard input if FILE is "-". Settings
that the file leaves out return to their defaults, in every namespace too. With
--namespace, or a file that was exported with it, only that namespace changes.

An exported file records the revision of the settings. If someone has changed
them since, the file is refused and you see what it would have changed. A file
without a revision is refused if it would change a value that someone has set.`,
		Example: `  rcctl config export > settings.yaml
  rcctl config apply settings.yaml --dry-run
  rcctl config apply -f settings.yaml`,
		Args: func(cmd *cobra.Command, args []string) error {
			if paths = append(paths, args...); len(paths) > 1 {
				return errors.New("give one FILE. Any setting that it leaves out returns to its default, so files cannot be combined")
			}
			return exactArgs("FILE")(cmd, paths)
		},
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			file, err := a.readSettingsFile(ctx, paths[0])
			if err != nil {
				return err
			}
			o.namespace = cmp.Or(o.namespace, file.Namespace)
			current, err := o.read(ctx, api)
			if err != nil {
				return err
			}
			changes, err := plan(ctx, api, file, current)
			if err != nil {
				return err
			}
			if reason := conflict(cmp.Or(o.revision, file.Revision), current, changes); reason != "" && !force {
				printDiff(a.stderr, changes)
				return fmt.Errorf("%s, so nothing was stored. See 'rcctl config history', then export again, "+
					"or accept the changes above with --if-revision %d", reason, current.GetRevision())
			}
			o.revision = &current.Revision
			return a.updateConfig(ctx, api, &adminv1.UpdateConfigRequest{Set: file.Settings, Replace: true, ReplaceNamespaces: true}, o)
		}),
	}
	o.addFlags(cmd)
	cmd.Flags().StringArrayVarP(&paths, "filename", "f", nil, "the `FILE` to apply, in place of the argument")
	cmd.Flags().BoolVar(&force, "force", false, "apply the file even if that undoes someone else's change")
	cmd.MarkFlagsMutuallyExclusive("force", "if-revision")
	return cmd
}

func (a *app) readSettingsFile(ctx context.Context, path string) (*settingsfile.File, error) {
	text, err := interruptible(ctx, func() (string, error) {
		if path == "-" {
			return textfile.Read(a.stdin)
		}
		return textfile.ReadFile(path)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot read the settings: %w", err)
	}
	file, err := settingsfile.Parse(text)
	if err != nil {
		if path == "-" {
			path = "standard input"
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

// plan returns what file would change. It takes out of file the settings that
// only restate a default, as most of an export does: storing those would pin
// them, and hide a better default in a later release.
func plan(ctx context.Context, api adminAPI, file *settingsfile.File, current *adminv1.GetConfigResponse) ([]*adminv1.SettingChange, error) {
	resp, err := api.UpdateConfig(ctx, &adminv1.UpdateConfigRequest{
		Namespace: current.GetNamespace(), Set: file.Settings, Replace: true, ReplaceNamespaces: true, DryRun: true, ExpectedRevision: &current.Revision,
	})
	return slices.DeleteFunc(resp.GetChanges(), func(c *adminv1.SettingChange) bool {
		// Under "namespaces:" an export has only what was set, so all of that is meant.
		name := nameIn(current, c)
		restated := !c.GetUnset() && c.GetOldValue() == c.GetNewValue() && !strings.Contains(name, "/")
		if restated {
			delete(file.Settings, name)
		}
		return restated
	}), err
}

// nameIn returns the name that config has for the setting that c changes.
func nameIn(config *adminv1.GetConfigResponse, c *adminv1.SettingChange) string {
	return strings.TrimPrefix(c.GetName(), config.GetNamespace()+"/")
}

// conflict says why changes could overwrite what their author never saw, or
// returns "". seen is the revision that the author started from, if known.
func conflict(seen *int64, current *adminv1.GetConfigResponse, changes []*adminv1.SettingChange) string {
	if seen != nil {
		if len(changes) == 0 || *seen == current.GetRevision() {
			return ""
		}
		return fmt.Sprintf("the settings are at revision %d and not %d", current.GetRevision(), *seen)
	}
	for _, s := range slices.Concat(current.GetSettings(), current.GetNamespaceSettings()) {
		if s.GetOverridden() && slices.ContainsFunc(changes, func(c *adminv1.SettingChange) bool { return nameIn(current, c) == s.GetName() }) {
			return fmt.Sprintf("the file names no revision and would overwrite %s, which someone has set", s.GetName())
		}
	}
	return ""
}
