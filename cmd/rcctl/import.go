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
)

// importOptions is the flags of import.
type importOptions struct {
	config       importer.Config
	tls          endpoint
	encoding     string
	passwordFile string
}

func (a *app) importCommand() *cobra.Command {
	o := &importOptions{tls: endpoint{flag: "source"}}
	cmd := &cobra.Command{
		Use:   "import URL",
		Short: "Copy the items of a memcached or of the RedCouch Redis module",
		Long: `Copy the items of a live server to --server, with their flags and remaining TTLs.

  memcached://[USER@]HOST:PORT     every item of a memcached
  redis://[USER@]HOST:PORT[/DB]    the rc:* items of the RedCouch Redis module

The schemes memcacheds and rediss use TLS. An item that is already at --server is
never overwritten, so an import can be stopped and run again.`,
		Example: `  rcctl import memcached://127.0.0.1:11211 --dry-run
  rcctl import memcached://127.0.0.1:11211 --rate 20000
  rcctl import redis://127.0.0.1:6379`,
		Args: exactArgs("URL"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if err = o.resolve(args[0], a.requestTimeout); err != nil {
				return err
			}
			if o.config.Destination, err = a.clientConfig(); err != nil {
				return err
			}
			return a.runImport(cmd.Context(), o.config)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&o.config.DryRun, "dry-run", false, "count what would be copied, and store nothing")
	flags.IntVar(&o.config.Rate, "rate", 0, "read at most `N` items a second (default: no limit)")
	flags.StringVar(&o.encoding, "encoding", "", "the `ENCODING` of the Redis module's values: hex or raw (default: hex, unless most are not)")
	flags.StringVar(&o.passwordFile, "source-password-file", "", "the `FILE` with the source's password (or set RCCTL_SOURCE_PASSWORD)")
	flags.StringVar(&o.tls.ca, "source-tls-ca", "", "use TLS to the source, and trust the authorities in this `FILE`")
	flags.StringVar(&o.tls.cert, "source-tls-cert", "", "use TLS to the source, and present the certificate in this `FILE`")
	flags.StringVar(&o.tls.key, "source-tls-key", "", "the `FILE` with that certificate's key")
	completeFlag(cmd, "encoding", oneOf(string(importer.Hex), string(importer.Raw)))
	return cmd
}

// resolve checks the flags, and completes the source from them and its URL.
func (o *importOptions) resolve(url string, timeout time.Duration) error {
	source, err := importer.ParseSource(url)
	source.Timeout, source.Encoding = timeout, importer.Encoding(o.encoding)
	switch {
	case err != nil:
		return usagef("%v", err)
	case o.config.Rate < 0:
		return usagef("--rate cannot be negative")
	case o.encoding != "" && !source.Redis:
		return usagef("--encoding applies only to a redis:// source")
	case o.encoding != "" && source.Encoding != importer.Hex && source.Encoding != importer.Raw:
		return usagef("--encoding must be hex or raw, not %q", o.encoding)
	}
	server := &source.Server
	_, secure, err := o.tls.resolve(server.Addr)
	if err != nil {
		return err
	}
	password, err := readSecret("--source-password-file", o.passwordFile, "RCCTL_SOURCE_PASSWORD")
	if err != nil {
		return err
	}
	server.TLS, server.Password = cmp.Or(secure, server.TLS), cmp.Or(password, server.Password)
	if !source.Redis && (server.User == "") != (server.Password == "") {
		return usagef("a login to memcached takes both memcached://USER@HOST:PORT and --source-password-file")
	}
	o.config.Source = source
	return nil
}

// importReport is the output of import.
type importReport struct {
	DryRun   bool            `json:"dry_run"`
	Complete bool            `json:"complete"`
	Copied   uint64          `json:"copied"`
	Skipped  uint64          `json:"skipped"`
	Failed   uint64          `json:"failed"`
	Existing uint64          `json:"skipped_existing"`
	Gone     uint64          `json:"skipped_gone"`
	Bytes    uint64          `json:"bytes"`
	Seconds  float64         `json:"duration_seconds"`
	Failures []importFailure `json:"failures"`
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
	}
	for _, f := range s.Failures {
		report.Failures = append(report.Failures, importFailure{show.Key([]byte(f.Key)), f.Err.Error()})
	}
	if err == nil && s.Failed > 0 {
		err = fmt.Errorf("%s failed. Another run tries only what is still missing", show.Count(s.Failed, "item"))
	}
	return cmp.Or(a.print(report, report.write), err)
}

func (r importReport) write(w io.Writer) {
	copied := "Copied"
	if r.DryRun {
		copied = "Would copy"
	}
	table := show.NewTable()
	table.Row(copied, fmt.Sprintf("%s, %s", show.Count(r.Copied, "item"), humanize.IBytes(r.Bytes)))
	table.Row("Skipped", fmt.Sprintf("%s: %s already there, %s expired or deleted meanwhile",
		show.Count(r.Skipped, "item"), humanize.Comma(int64(r.Existing)), humanize.Comma(int64(r.Gone))))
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
