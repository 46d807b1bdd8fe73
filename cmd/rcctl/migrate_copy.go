package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func (o *migrateOptions) copyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "copy",
		Short: "Pull the items that nobody has asked for",
		Long: `Pull every item of the old pool that Redis lacks. It never overwrites an item or
undoes a delete, so it can be stopped and run again. The gateway at --admin does the
work, for as long as this command runs.`,
		Example: `  rcctl migrate copy
  rcctl migrate copy --rate 20000`,
	}
	rate := cmd.Flags().Uint32("rate", 0, "take at most `N` keys a second (default: no limit)")
	force := cmd.Flags().Bool("force", false, "go on although Redis has evicted keys since the switch")
	cmd.RunE = o.withAdmin(func(ctx context.Context, api adminAPI, _ []string) error {
		start := time.Now()
		stream, err := api.CopyMigration(ctx, &adminv1.CopyMigrationRequest{Namespace: o.namespace, Rate: *rate, Force: *force})
		last, err := follow(o.app, stream, err, drawCopy(start))
		switch {
		case err != nil && keysDone(last) == 0:
			return err
		case err == nil && last.GetStep() == nil:
			err = errors.New("the gateway stopped reporting. Run the command again")
		case err == nil && last.GetFailed() > 0:
			err = fmt.Errorf("%s failed. Another run tries only what is still missing", show.Count(last.GetFailed(), "item"))
		}
		defer o.warn(last.GetStep().GetWarnings()...)
		return cmp.Or(o.print(last, func(w io.Writer) { writeCopy(w, last, time.Since(start)) }), err)
	})
	return cmd
}

func keysDone(r *adminv1.CopyMigrationResponse) uint64 {
	return r.GetCopied() + r.GetPresent() + r.GetGone() + r.GetMisplaced() + r.GetFailed()
}

// drawCopy counts the rate from the end of the listing.
func drawCopy(listed time.Time) func(*show.Progress, *adminv1.CopyMigrationResponse) {
	return func(bar *show.Progress, r *adminv1.CopyMigrationResponse) {
		switch {
		case r.GetStep() != nil:
		case keysDone(r) == 0:
			listed = time.Now()
			bar.Update(r.GetListed(), r.GetExpected(), "listing about "+show.Count(r.GetExpected(), "key"))
		default:
			bar.Update(keysDone(r), r.GetExpected(), fmt.Sprintf("%s copied, %s failed, %s keys/s",
				humanize.Comma(int64(r.GetCopied())), humanize.Comma(int64(r.GetFailed())), show.Rate(float64(keysDone(r))/time.Since(listed).Seconds())))
		}
	}
}

func strandedKeys(n uint64, group string) string {
	return fmt.Sprintf("%s only on a server that the placement does not choose: %s", show.Count(n, "key"), cmp.Or(group, "leftovers, as an outage makes them"))
}

func writeCopy(w io.Writer, r *adminv1.CopyMigrationResponse, took time.Duration) {
	table := show.NewTable()
	table.Row("Copied", show.Count(r.GetCopied(), "item"))
	table.Row("Skipped", fmt.Sprintf("%s already in Redis, %s gone meanwhile, %s on the wrong server",
		humanize.Comma(int64(r.GetPresent())), humanize.Comma(int64(r.GetGone())), humanize.Comma(int64(r.GetMisplaced()))))
	if r.GetStranded() > 0 {
		table.Row("Left behind", strandedKeys(r.GetStranded(), r.GetStrandedGroup()))
	}
	table.Row("Failed", show.Count(r.GetFailed(), "item"))
	table.Row("Took", fmt.Sprintf("%.1fs, %s keys/s", took.Seconds(), show.Rate(float64(keysDone(r))/took.Seconds())))
	table.Print(w)
	if r.GetFailed() > 0 {
		linef(w, "The first failure: %s", r.GetFirstFailure())
	} else if step := r.GetStep(); step != nil {
		linef(w, "Next: %s", step.GetMigration().GetNext())
	}
}
