package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/importer"
	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/credentials/secret"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

// importOptions is the flags of import.
type importOptions struct {
	config       importer.Config
	tls          endpoint
	encoding     string
	passwordFile string
	to           string
	placingFlags
}

func (a *app) importCommand() *cobra.Command {
	o := &importOptions{tls: endpoint{flag: "source"}}
	cmd := &cobra.Command{
		Use:   "import URL",
		Short: "Copy the items of a memcached pool or of the RedCouch Redis module",
		Long: `Copy the items of a live server to --server, with their flags and remaining TTLs.

  memcached://[USER@]HOST:PORT     every item of a memcached, or of a gateway's namespace
  unix:PATH                        the same, on a Unix socket
  memcached://[USER@]A,B,C         every item of a pool, from the server where it belongs
  redis://[USER@]HOST:PORT[/DB]    the rc:* items of the RedCouch Redis module

A Redis source is written as in a gateway's --redis, so it may be a cluster or
Sentinels. The schemes memcacheds and rediss use TLS. An item that is already at --server is
never overwritten, so an import can be stopped and run again.

An import does not follow later changes. For a pool that stays in use, see
'rcctl migrate'. With --to, the items go to a memcached pool and not to --server.`,
		Example: `  rcctl import memcached://127.0.0.1:11211 --dry-run
  rcctl import memcached://10.0.0.1:11211,10.0.0.2:11211 --prefix shop: --max-ttl 1d
  rcctl import memcached://127.0.0.1:11210 --to memcached://10.0.0.1,10.0.0.2 --placement dalli
  rcctl import redis://127.0.0.1:6379 --encoding raw`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err = o.resolve(args[0], a.requestTimeout); err != nil {
				return err
			}
			if err = o.resolveDestination(a); err != nil {
				return err
			}
			return a.runImport(cmd.Context(), o.config)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.config.DryRun, "dry-run", false, "count what would be copied, and store nothing")
	flags.IntVar(&o.config.Rate, "rate", 0, "read at most `N` items a second (default: no limit)")
	flags.StringVar(&o.config.Source.Prefix, "prefix", "", "copy only the keys that begin with this `PREFIX`")
	flags.Var((*lifetime)(&o.config.MaxTTL), "max-ttl", "the longest `DURATION` that a copy lives, such as 12h or 7d (default: as long as the item)")
	flags.StringVar(&o.to, "to", "", "place the items in the memcached pool at this `URL`, with --server's TLS and password flags")
	o.add(cmd)
	flags.StringVar(&o.encoding, "encoding", "", "the `ENCODING` of the Redis module's values: hex or raw")
	flags.StringVar(&o.passwordFile, "source-password-file", "", "the `FILE` with the source's password (or set RCCTL_SOURCE_PASSWORD)")
	flags.StringVar(&o.tls.ca, "source-tls-ca", "", "use TLS to the source, and trust the CAs in this `FILE`")
	flags.StringVar(&o.tls.cert, "source-tls-cert", "", "use TLS to the source, and present the certificate in this `FILE`")
	flags.StringVar(&o.tls.key, "source-tls-key", "", "the `FILE` with the key of --source-tls-cert")
	completeFlag(cmd, "encoding", oneOf(string(importer.Hex), string(importer.Raw)))
	return cmd
}

// resolve checks the flags, and completes the source from them and its URL.
func (o *importOptions) resolve(url string, timeout time.Duration) error {
	source, err := importer.ParseSource(url)
	source.Timeout, source.Encoding, source.Prefix = timeout, importer.Encoding(o.encoding), o.config.Source.Prefix
	if err == nil {
		source.Pool.Rules, err = placement.ParseRules(o.placements, o.strips)
	}
	switch {
	case err != nil:
		return usagef("%v", err)
	case o.config.Rate < 0:
		return usagef("--rate cannot be negative")
	case o.config.MaxTTL != 0 && o.config.MaxTTL < time.Second:
		return usagef("--max-ttl must be at least 1s")
	case len(o.placements)+len(o.strips) > 0 && o.to == "" && len(source.Pool.Servers) < 2:
		return usagef("--placement and --strip-prefix apply only to a pool of several servers")
	case o.encoding != "" && !source.Redis:
		return usagef("--encoding applies only to a redis:// source")
	case o.encoding != "" && source.Encoding != importer.Hex && source.Encoding != importer.Raw:
		return usagef("--encoding must be hex or raw, not %q", o.encoding)
	}
	server := &source.Pool.Login
	o.tls.address = server.Addr
	_, secure, err := o.tls.resolve()
	if err != nil {
		return err
	}
	password, err := secret.Follow(func() (string, error) {
		return readSecret("--source-password-file", o.passwordFile, "RCCTL_SOURCE_PASSWORD")
	}, nil, o.passwordFile)
	if err != nil {
		return err
	}
	source.CurrentPassword = password.Get
	server.TLS, server.Password = cmp.Or(secure, server.TLS), cmp.Or(password.Get(), server.Password)
	if !source.Redis && (server.User == "") != (server.Password == "") {
		return usagef("a login to memcached takes both memcached://USER@HOST:PORT and --source-password-file")
	}
	o.config.Source = source
	return nil
}

// resolveDestination completes the destination from --server, or from --to.
func (o *importOptions) resolveDestination(a *app) (err error) {
	var back importer.Pool
	if o.config.Back = o.to != ""; o.config.Back {
		if back, err = importer.ParsePool(o.to); err != nil {
			return usagef("--to: %v", err)
		}
		a.server.address, a.server.user, a.server.mistaken = back.Login.Addr, cmp.Or(back.User, a.server.user), false
		if back.TLS {
			a.server.address = address.TLSPrefix + back.Login.Addr
		}
	}
	config, err := a.clientConfig()
	for _, addr := range config.Addrs {
		to := importer.Pool{Pool: migrate.Pool{Servers: []placement.Server{{Addr: addr}}}}
		if o.config.Back {
			to.Pool, to.Rules = back.Pool, o.config.Source.Pool.Rules
		}
		to.Login = memcache.Endpoint{TLS: config.TLS, User: config.User, Password: config.Password}
		o.config.Destinations = append(o.config.Destinations, to)
	}
	return err
}

// importReport is the output of import.
type importReport struct {
	DryRun    bool            `json:"dry_run"`
	Complete  bool            `json:"complete"`
	Copied    uint64          `json:"copied"`
	Skipped   uint64          `json:"skipped"`
	Failed    uint64          `json:"failed"`
	Existing  uint64          `json:"skipped_existing"`
	Gone      uint64          `json:"skipped_gone"`
	Misplaced uint64          `json:"skipped_misplaced"`
	Bytes     uint64          `json:"bytes"`
	Seconds   float64         `json:"duration_seconds"`
	Failures  []importFailure `json:"failures"`
	// These two are empty unless the pool has several servers.
	From string `json:"source_placement,omitempty"`
	Into string `json:"destination_placement,omitempty"`
}

type importFailure struct {
	Key   string `json:"key"`
	Error string `json:"error"`
}

func (a *app) runImport(ctx context.Context, config importer.Config) error {
	logging.Disable() // go-redis would print the errors that it also returns
	bar, start := show.NewProgress(a.stderr), time.Now()
	config.Progress = func(s importer.Summary) {
		if s.Done() == 0 {
			bar.Update(s.Listed, s.Expected, fmt.Sprintf("listing about %s", show.Count(s.Expected, "key")))
			return
		}
		bar.Update(s.Done(), s.Expected, fmt.Sprintf("%d copied, %d skipped, %d failed, %s/s",
			s.Copied, s.Skipped(), s.Failed, show.Rate(float64(s.Done())/time.Since(start).Seconds())))
	}
	s, err := importer.Run(ctx, config)
	bar.Done()
	a.warn(s.Warnings...)
	if err != nil && s.Done() == 0 {
		return err
	}

	report := importReport{
		DryRun: config.DryRun, Complete: err == nil, Copied: s.Copied, Skipped: s.Skipped(), Failed: s.Failed,
		Existing: s.Existing, Gone: s.Gone, Bytes: s.Bytes, Seconds: time.Since(start).Seconds(), Failures: []importFailure{},
		Misplaced: s.Misplaced, From: placementOf(s.From), Into: placementOf(s.Into),
	}
	for _, f := range s.Failures {
		report.Failures = append(report.Failures, importFailure{show.Key([]byte(f.Key)), f.Err.Error()})
	}
	if err == nil && s.Failed > 0 {
		err = fmt.Errorf("%s failed. Another run tries only what is still missing", show.Count(s.Failed, "item"))
	}
	return cmp.Or(a.print(report, report.write), err)
}

// placementOf is empty for one server, where no key was judged.
func placementOf(match placement.Match) string {
	if len(match.Each) == 0 {
		return ""
	}
	return string(match.Scheme)
}

func (r importReport) write(w io.Writer) {
	copied := "Copied"
	if r.DryRun {
		copied = "Would copy"
	}
	table := show.NewTable()
	table.Row(copied, fmt.Sprintf("%s, %s", show.Count(r.Copied, "item"), humanize.IBytes(r.Bytes)))
	skipped := fmt.Sprintf("%s: %s already there, %s expired or deleted meanwhile",
		show.Count(r.Skipped, "item"), humanize.Comma(int64(r.Existing)), humanize.Comma(int64(r.Gone)))
	if r.From != "" {
		skipped += fmt.Sprintf(", %s on the wrong server for %s", humanize.Comma(int64(r.Misplaced)), r.From)
	}
	table.Row("Skipped", skipped)
	if r.Into != "" {
		table.Row("Placed as", r.Into)
	}
	table.Row("Failed", show.Count(r.Failed, "item"))
	table.Row("Took", fmt.Sprintf("%.1fs, %s items/s", r.Seconds, show.Rate(float64(r.Copied+r.Skipped+r.Failed)/r.Seconds)))
	table.Print(w)
	for _, f := range r.Failures {
		linef(w, "  %s: %s", f.Key, f.Error)
	}
	if more := r.Failed - uint64(len(r.Failures)); more > 0 {
		linef(w, "  and %s more", humanize.Comma(int64(more)))
	}
}
