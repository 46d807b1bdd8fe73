package main

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

func (a *app) collectionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "collection",
		Short: "Manage the scopes and collections of Couchbase SDKs",
		Long: `Manage the scopes and collections of Couchbase SDKs. A collection is a set of
keys within a namespace. memcached clients reach only the default one.`,
		Example: `  rcctl collection add inventory.hotels --namespace travel
  rcctl collection list`,
	}
	cmd.AddCommand(a.collectionAddCommand(), a.collectionListCommand(), a.collectionDropCommand())
	return cmd
}

// splitCollection refuses "scope.", which would be taken for the whole scope.
func splitCollection(arg string) (scope, name string, _ error) {
	scope, name, dotted := strings.Cut(arg, ".")
	if scope == "" || dotted && name == "" {
		return "", "", usagef("write SCOPE or SCOPE.COLLECTION; the default scope is _default")
	}
	return scope, name, nil
}

func (a *app) collectionAddCommand() *cobra.Command {
	wanted := &adminv1.Collection{}
	var maxTTL time.Duration
	cmd := &cobra.Command{
		Use:     "add SCOPE[.COLLECTION]",
		Short:   "Add a scope, or a collection and its scope",
		Example: "  rcctl collection add _default.sessions --namespace shop --max-ttl 7d",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) (err error) {
			if wanted.Scope, wanted.Name, err = splitCollection(args[0]); err != nil {
				return err
			}
			if maxTTL != 0 && (wanted.Name == "" || maxTTL < time.Second || maxTTL.Seconds() > math.MaxInt32) {
				return usagef("--max-ttl is for a collection, and takes from 1s to 68 years")
			}
			wanted.MaxTtlSeconds = int32(maxTTL.Seconds())
			resp, err := api.CreateCollection(ctx, &adminv1.CreateCollectionRequest{Collection: wanted})
			return a.answer(resp, err, line("Added %s to the namespace %s.", args[0], wanted.GetNamespace()))
		}),
	}
	cmd.Flags().StringVar(&wanted.Namespace, "namespace", store.DefaultNamespace, "the `NAMESPACE` that SDKs know as the bucket")
	cmd.Flags().Var((*lifetime)(&maxTTL), "max-ttl", "the longest `DURATION` that the collection's items live, such as 12h or 7d (default: as in the namespace)")
	return cmd
}

func (a *app) collectionListCommand() *cobra.Command {
	req := &adminv1.ListCollectionsRequest{}
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the scopes and collections",
		Example: "  rcctl collection list --namespace shop",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			resp, err := api.ListCollections(ctx, req)
			t := show.NewTable("NAMESPACE", "SCOPE", "COLLECTION", "MAX TTL")
			for _, c := range resp.GetCollections() {
				limit := ""
				if seconds := c.GetMaxTtlSeconds(); seconds > 0 {
					limit = (time.Duration(seconds) * time.Second).String()
				}
				t.Row(c.GetNamespace(), c.GetScope(), c.GetName(), limit)
			}
			return a.answer(resp, err, t.Print)
		}),
	}
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "only those of this `NAMESPACE`")
	return cmd
}

func (a *app) collectionDropCommand() *cobra.Command {
	req := &adminv1.DropCollectionRequest{}
	cmd := &cobra.Command{
		Use:     "drop SCOPE[.COLLECTION]",
		Short:   "Remove a collection or a whole scope, with the items",
		Example: "  rcctl collection drop inventory.hotels --namespace travel",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, args []string) (err error) {
			if req.Scope, req.Name, err = splitCollection(args[0]); err != nil {
				return err
			}
			if req.GetNamespace() == "" {
				return usagef("say which namespace with --namespace; 'rcctl collection list' shows them")
			}
			resp, err := api.DropCollection(ctx, req)
			return a.answer(resp, err, line("Dropped %s from the namespace %s.", args[0], req.GetNamespace()))
		}),
	}
	cmd.Flags().StringVar(&req.Namespace, "namespace", "", "the `NAMESPACE` that has it (required)")
	return cmd
}
