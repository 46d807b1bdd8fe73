package main

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
)

// format is the value of --output.
type format string

const (
	formatTable format = "table"
	formatJSON  format = "json"
	formatYAML  format = "yaml"
)

func formatNames() []string {
	return []string{string(formatTable), string(formatJSON), string(formatYAML)}
}

func (f *format) String() string { return string(*f) }
func (*format) Type() string     { return "FORMAT" }

func (f *format) Set(name string) error {
	if name = strings.ToLower(name); !slices.Contains(formatNames(), name) {
		return fmt.Errorf("the formats are %s", strings.Join(formatNames(), ", "))
	}
	*f = format(name)
	return nil
}

// print writes a result: doc (see show.JSON) for a script, or what human writes
// for a person. Errors in writing are reported here, so human can ignore them.
func (a *app) print(doc any, human func(w io.Writer)) error {
	var out []byte
	var err error
	switch a.format {
	case formatJSON:
		_, _, indent := show.TerminalSize(a.stdout)
		out, err = show.JSON(doc, indent)
	case formatYAML:
		out, err = show.YAML(doc)
	case formatTable:
		var buf bytes.Buffer
		human(&buf)
		out = buf.Bytes()
	}
	if err != nil {
		return err
	}
	return a.write(out)
}

// printNext is print for each of a stream of results.
func (a *app) printNext(doc any, human func(w io.Writer)) error {
	if a.format == formatYAML {
		if err := a.write([]byte("---\n")); err != nil {
			return err
		}
	}
	return a.print(doc, human)
}

// report is print for a result that a person reads as one line.
func (a *app) report(doc any, format string, args ...any) error {
	return a.print(doc, func(w io.Writer) { linef(w, format, args...) })
}

func (a *app) write(out []byte) error {
	if _, err := a.stdout.Write(out); err != nil {
		return fmt.Errorf("cannot write the output: %w", err)
	}
	return nil
}

// notef writes a line to standard error.
func (a *app) notef(format string, args ...any) { linef(a.stderr, format, args...) }

// warn writes each warning to standard error.
func (a *app) warn(warnings ...string) {
	for _, warning := range warnings {
		a.notef("warning: %s", sentence(warning))
	}
}

// localTime formats t in the local zone, and gives "" if it is unset.
func localTime(t *timestamppb.Timestamp, layout string) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format(layout)
}

// linef writes one line, whatever bytes the arguments hold.
func linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, show.Safe(fmt.Sprintf(format, args...)))
}
