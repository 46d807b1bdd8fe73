package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/redcouch/redcouch/internal/units"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// mayHoldInput reports whether f is a pipe or a file, and not a terminal or the
// null device.
func mayHoldInput(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice == 0
}

// interruptible waits for a read that cannot be cancelled, or for ctx. A read
// that is left behind ends with the process.
func interruptible[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// limitFlag gives cmd the flag --limit.
func limitFlag(cmd *cobra.Command, limit *uint32, byDefault uint32) {
	*limit = byDefault
	cmd.Flags().FuncP("limit", "n", fmt.Sprintf("show at most `N` (default %d)", byDefault), func(text string) error {
		n, err := strconv.ParseUint(text, 10, 32)
		if *limit = uint32(n); err != nil || n == 0 {
			return errors.New("it must be a whole number above 0")
		}
		return nil
	})
}

// lifetime is the value of a flag that may well be days long, such as --ttl. A
// bare number is seconds, as in memcached.
type lifetime time.Duration

func (*lifetime) Type() string { return "DURATION" }

func (l *lifetime) String() string {
	if *l == 0 {
		return "0" // The help leaves out this default.
	}
	return time.Duration(*l).String()
}

func (l *lifetime) Set(text string) error {
	if _, notNumber := strconv.Atoi(text); notNumber == nil {
		text += "s"
	}
	d, err := units.ParseDuration(text)
	if *l = lifetime(d); d < 0 {
		return errors.New("it cannot be negative")
	}
	return err
}

// refuseEmptyFlags catches an unset shell variable, as in --node "$NODE", which
// would otherwise widen a command to the whole cluster.
func refuseEmptyFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		value := f.Value.String()
		empty := f.Value.Type() == "string" && value == "" || f.Value.Type() == "stringSlice" && value == "[]"
		if empty && f.Name != "comment" {
			err = usagef("--%s is empty", f.Name)
		}
	})
	return err
}
