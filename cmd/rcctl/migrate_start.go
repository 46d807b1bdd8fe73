package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// startFlags are the flags of start, and so of plan.
type startFlags struct {
	placingFlags
	twemproxy     string
	maxTTL        time.Duration
	force, dryRun bool
}

func addStartFlags(cmd *cobra.Command) *startFlags {
	f, flags := new(startFlags), cmd.Flags()
	f.add(cmd)
	flags.StringVar(&f.twemproxy, "twemproxy", "", "take the servers and the placement from twemproxy's configuration, as `FILE[:POOL]`, in place of a URL")
	flags.Var((*lifetime)(&f.maxTTL), "max-ttl", "the longest `DURATION` that an item from the old pool lives in Redis, such as 12h or 7d")
	flags.BoolVar(&f.force, "force", false, "go on although Redis is too small, or a group of keys does not fit the placement")
	flags.BoolVar(&f.dryRun, "dry-run", false, "make every check, and change nothing")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if f.twemproxy == "" {
			return exactArgs("URL")(cmd, args)
		} else if len(args) > 0 {
			return usagef("give a URL or --twemproxy, and not both")
		}
		return nil
	}
	return f
}

func (f *startFlags) request(namespace string, args []string) (*adminv1.StartMigrationRequest, error) {
	request := &adminv1.StartMigrationRequest{Namespace: namespace, MaxTtl: durationpb.New(f.maxTTL), Force: f.force, DryRun: f.dryRun}
	rules, err := placement.ParseRules(f.placements, f.strips)
	if err != nil {
		return nil, usagef("%v", err)
	}
	if request.Placement, request.StripPrefix = string(rules.Scheme), rules.Strip; len(args) > 0 {
		request.Pool = args[0]
	} else if f.twemproxy != "" {
		var scheme string
		if request.Pool, scheme, err = readTwemproxy(f.twemproxy); err != nil {
			return nil, err
		} else if request.Placement == "" {
			request.Placement = scheme
		}
	}
	for _, g := range rules.Groups {
		if g.Scheme != "" {
			request.MorePlacements = append(request.MorePlacements, g.Prefix+"="+string(g.Scheme))
		}
		if g.Stripped {
			request.MoreStripPrefixes = append(request.MoreStripPrefixes, g.Prefix)
		}
	}
	if _, err := migrate.ParsePool(request.Pool); err != nil && (len(args) > 0 || f.twemproxy != "") {
		return nil, usagef("%v", err) // A password in it must not travel.
	}
	return request, nil
}

func (o *migrateOptions) startCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start [URL]",
		Short: "Pass the namespace's requests to the old pool",
		Long: `Pass the namespace's requests to the old pool, each to the server where your
application's own client puts its key. The gateway works that out from the pool's keys.
It first makes the checks of 'rcctl migrate plan'.

The URL is memcached://[USER@]SERVER,SERVER..., or memcacheds://... for TLS. A server
is HOST:PORT or unix:PATH. List them as your clients do, in their order. Add *WEIGHT
for a weight, and =NAME if the clients know a server by another name.

The gateways connect to the pool, so each needs --migrate-password-file for a login.`,
		Example: `  rcctl migrate start memcached://10.0.0.1:11211,10.0.0.2:11211
  rcctl migrate start --twemproxy nutcracker.yml:shop --namespace shop`,
	}
	flags := addStartFlags(cmd)
	cmd.RunE = o.step(func(ctx context.Context, api adminAPI, args []string) error {
		request, err := flags.request(o.namespace, args)
		if err != nil {
			return err
		}
		resp, err := api.StartMigration(ctx, request, unbounded{})
		return o.printStep(resp, err, func(w io.Writer) {
			if m := resp.GetStep().GetMigration(); resp.GetSampledKeys() > 0 {
				linef(w, "The placement is %s, which explains %.1f%% of %s.",
					placementName(m), 100*resp.GetPlacementScore(), show.Count(uint64(resp.GetSampledKeys()), "sampled key"))
			}
		})
	})
	return cmd
}
