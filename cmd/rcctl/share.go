package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// preset is how a framework's memcached and Redis back ends store items by default. If
// prefix is empty, the user must give one. If as is empty, Redis gets the same prefix.
type preset struct {
	prefix, as            string
	flags, integerFlags   uint32
	lockInfix, lockSuffix string
	adopts                bool // take the flags from the stored items, since clients differ in them
}

var presets = map[string]preset{
	"php-session":     {prefix: "memc.sess.key.", as: "PHPREDIS_SESSION:", lockInfix: "lock.", lockSuffix: "_LOCK"},
	"django":          {prefix: ":1:", flags: 1, integerFlags: 2},
	"rails":           {flags: 1, integerFlags: 0},
	"express-session": {prefix: "sess:", flags: 2, integerFlags: 2},
	"counter":         {adopts: true},
}

// shareOptions is the flags that add and remove have in common.
type shareOptions struct {
	*app
	namespace, preset string
	dryRun, escaped   bool
	rate              uint32
}

func (a *app) shareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "share",
		Short: "Share items with Redis clients, as plain strings",
		Long: `Share the items under a prefix with Redis clients. They become plain Redis strings,
on which GET, SET, INCR, DEL and EXPIRE work, and memcached clients go on using them.`,
		Example: `  rcctl share add --preset php-session
  rcctl share list`,
	}
	cmd.AddCommand(a.shareAddCommand(), a.shareListCommand(), a.shareRemoveCommand())
	return cmd
}

func (a *app) newShareOptions(cmd *cobra.Command) *shareOptions {
	o, flags, names := &shareOptions{app: a}, cmd.Flags(), slices.Sorted(maps.Keys(presets))
	flags.StringVar(&o.namespace, "namespace", "", "the `NAME` of the namespace (default: default)")
	flags.StringVar(&o.preset, "preset", "", "the rule of a framework, by its `NAME`: "+strings.Join(names, ", "))
	flags.BoolVar(&o.dryRun, "dry-run", false, "make the checks and count the items, but change nothing")
	flags.BoolVarP(&o.escaped, "escaped", "e", false, `prefixes are written as rcctl prints keys: \xNN is any byte, and \\ a backslash`)
	flags.Uint32Var(&o.rate, "rate", 0, "convert at most `N` keys a second (default: no limit)")
	completeFlag(cmd, "preset", oneOf(names...))
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 && o.preset != "" {
			return nil
		}
		return exactArgs("PREFIX")(cmd, args)
	}
	return o
}

// rule returns the preset, if there is one, with the prefixes that were given.
func (o *shareOptions) rule(args []string, as string) (p preset, err error) {
	p, known := presets[strings.ToLower(o.preset)]
	if !known && o.preset != "" {
		return p, usagef("there is no preset %q; there are %s", o.preset, strings.Join(slices.Sorted(maps.Keys(presets)), ", "))
	}
	if p.as = cmp.Or(as, p.as); len(args) > 0 {
		p.prefix = args[0]
	}
	if p.prefix == "" {
		return p, usagef("the preset %s needs the PREFIX that your application gives its keys", o.preset)
	}
	if o.escaped {
		if p.prefix, err = show.ParseKey(p.prefix); err == nil {
			p.as, err = show.ParseKey(p.as)
		}
		if err != nil {
			return p, usageError{err}
		}
	}
	return p, nil
}

func (a *app) shareAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add [PREFIX]",
		Short: "Make the items under a prefix plain Redis strings",
		Long: `Make the items under a prefix plain Redis strings, while memcached clients go on using
them. Start the Redis clients only when this command says so. If it is interrupted,
run it again.

A string has no flags, so every item must have those of the rule. A write with other
flags is refused.`,
		Example: `  rcctl share add --preset php-session
  rcctl share add hits: --preset counter
  rcctl share add page: --as cache:page: --flags 1 --dry-run`,
	}
	o, flags := a.newShareOptions(cmd), cmd.Flags()
	as := flags.String("as", "", "the `PREFIX` of the keys in Redis (default: the same)")
	given := flags.Uint32("flags", 0, "the flags `N` that memcached clients give the items")
	integer := flags.Uint32("integer-flags", 0, "the flags `N` of values that are integers (default: as --flags)")
	force := flags.Bool("force", false, "take the keys that Redis has under the prefix as items, and delete items whose flags do not fit")
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
		p, err := o.rule(args, *as)
		if err != nil {
			return err
		}
		if flags.Changed("flags") {
			if p.integerFlags == p.flags {
				p.integerFlags = *given
			}
			p.flags, p.adopts = *given, false
		}
		if flags.Changed("integer-flags") {
			p.integerFlags, p.adopts = *integer, false
		}
		stream, err := api.AddShare(ctx, &adminv1.AddShareRequest{
			AdoptFlags: p.adopts, Force: *force, DryRun: o.dryRun, Rate: o.rate, Share: &adminv1.Share{
				Namespace: o.namespace, Prefix: []byte(p.prefix), RedisPrefix: []byte(p.as), Flags: p.flags, IntegerFlags: p.integerFlags,
				LockInfix: p.lockInfix, LockSuffix: p.lockSuffix,
			},
		})
		last, err := followConversion(a, stream, err)
		return a.answer(last, err, o.outcome(last.GetConversion(), "Redis clients may now use", last.GetShare().GetRedisPrefix()))
	})
	return cmd
}

func (a *app) shareRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove [PREFIX]",
		Short: "Take the items under a prefix back from Redis clients",
		Long: `Give the items under a shared prefix the namespace's own encoding again, while
memcached clients go on using them. Stop the Redis clients first: they no longer find
the items, and what they write is lost. If this command is interrupted, run it again.`,
		Example: `  rcctl share remove memc.sess.key.`,
	}
	o := a.newShareOptions(cmd)
	cmd.RunE = a.withAdmin(func(ctx context.Context, api adminAPI, args []string) error {
		p, err := o.rule(args, "")
		if err != nil {
			return err
		}
		stream, err := api.RemoveShare(ctx, &adminv1.RemoveShareRequest{Namespace: o.namespace, Prefix: []byte(p.prefix), DryRun: o.dryRun, Rate: o.rate})
		last, err := followConversion(a, stream, err)
		return a.answer(last, err, o.outcome(last.GetConversion(), "Only gateways now use", last.GetShare().GetPrefix()))
	})
	return cmd
}

// followConversion shows a progress bar, and returns the last message.
func followConversion[M any, P interface {
	*M
	GetConversion() *adminv1.Conversion
}](a *app, stream grpc.ServerStreamingClient[M], err error) (P, error) {
	began, drawn := time.Now(), false
	last, err := follow(a, stream, err, func(bar *show.Progress, m *M) {
		if c := P(m).GetConversion(); drawn { // A message that ends the stream at once needs no bar.
			done := c.GetConverted() + c.GetSkipped() + c.GetFailed()
			bar.Update(done, c.GetExpected(), fmt.Sprintf("%s converted, %s keys/s",
				show.Count(c.GetConverted(), "item"), show.Rate(float64(done)/time.Since(began).Seconds())))
		}
		drawn = true
	})
	if errors.Is(a.explainCall(err), context.Canceled) {
		return nil, errors.New("interrupted. No item is lost. Run the command again to finish")
	}
	return last, err
}

// outcome is the line that ends share add or share remove.
func (o *shareOptions) outcome(c *adminv1.Conversion, now string, prefix []byte) func(io.Writer) {
	if o.dryRun {
		return line("Nothing stands in the way, and there are %s to convert. Run the command again without --dry-run.", show.Count(c.GetExpected(), "item"))
	}
	return line("Converted %s. %s the keys under %s", show.Count(c.GetConverted(), "item"), now, show.Key(prefix))
}

func (a *app) shareListCommand() *cobra.Command {
	request := &adminv1.ListSharesRequest{}
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the shared prefixes",
		Long:    "List the shared prefixes. Redis clients may use those in the state shared. To finish one that is\nadding or removing, run its command again.",
		Example: "  rcctl share list",
		RunE: a.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
			response, err := api.ListShares(ctx, request)
			table := show.NewTable("NAMESPACE", "PREFIX", "IN REDIS", "FLAGS", "INTEGER FLAGS", "STATE")
			for _, s := range response.GetShares() {
				table.Row(s.GetNamespace(), show.Key(s.GetPrefix()), show.Key(s.GetRedisPrefix()), fmt.Sprint(s.GetFlags()), fmt.Sprint(s.GetIntegerFlags()), s.GetState())
			}
			return a.answer(response, err, table.Or("No prefix is shared."))
		}),
	}
	cmd.Flags().StringVar(&request.Namespace, "namespace", "", "only the namespace of this `NAME`")
	return cmd
}
