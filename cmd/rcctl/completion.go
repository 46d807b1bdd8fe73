package main

import (
	"context"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// completionTimeout is as long as a person will wait on the Tab key.
const completionTimeout = 2 * time.Second

func (a *app) completionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print a completion script for bash, zsh, fish or powershell",
		Long: `Print a completion script for bash, zsh, fish or powershell. It completes
commands and flags, and asks the cluster for its nodes, settings and users. The
script for bash needs the bash-completion package.`,
		Example: `  source <(rcctl completion bash)
  rcctl completion fish > ~/.config/fish/completions/rcctl.fish`,
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root := cmd.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(a.stdout, true)
			case "zsh":
				return root.GenZshCompletion(a.stdout)
			case "fish":
				return root.GenFishCompletion(a.stdout, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(a.stdout)
			}
			return usagef("no completion for the shell %q", args[0])
		},
	}
}

// completeFlag sets the completion of a flag that cmd has.
func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, complete))
}

func oneOf(choices ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)
}

// firstArg completes the first argument only.
func firstArg(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// completeNames offers the names of what list fetches from the cluster, and
// nothing if the cluster does not answer.
func completeNames[T interface{ GetName() string }](a *app, list func(context.Context, adminAPI) ([]T, error)) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		var names []string
		a.requestTimeout = completionTimeout
		_ = a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			items, err := list(ctx, api)
			for _, item := range items {
				if !slices.Contains(args, item.GetName()) {
					names = append(names, show.Safe(item.GetName()))
				}
			}
			return err
		})(cmd, args)
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) completeNodes() cobra.CompletionFunc {
	return completeNames(a, func(ctx context.Context, api adminAPI) ([]*adminv1.Node, error) {
		resp, err := api.ListNodes(ctx, &adminv1.ListNodesRequest{})
		return resp.GetNodes(), err
	})
}

func (a *app) completeSettings() cobra.CompletionFunc {
	return completeNames(a, func(ctx context.Context, api adminAPI) ([]*adminv1.Setting, error) {
		resp, err := api.GetConfig(ctx, &adminv1.GetConfigRequest{})
		return resp.GetSettings(), err
	})
}

func (a *app) completeUsers() cobra.CompletionFunc {
	return completeNames(a, func(ctx context.Context, api adminAPI) ([]*adminv1.User, error) {
		resp, err := api.ListUsers(ctx, &adminv1.ListUsersRequest{})
		return resp.GetUsers(), err
	})
}

// nodeFlag gives cmd the flag --node.
func (a *app) nodeFlag(cmd *cobra.Command, node *string) {
	cmd.Flags().StringVar(node, "node", "", "only the node with this `NAME`")
	completeFlag(cmd, "node", a.completeNodes())
}
