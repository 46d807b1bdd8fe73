package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/cmd/rcctl/internal/show"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// format is the value of --output.
type format string

const (
	formatTable format = "table"
	formatJSON  format = "json"
	formatYAML  format = "yaml"
)

var formatNames = []string{string(formatTable), string(formatJSON), string(formatYAML)}

func (f *format) String() string { return string(*f) }
func (*format) Type() string     { return "FORMAT" }

func (f *format) Set(name string) error {
	if name = strings.ToLower(name); !slices.Contains(formatNames, name) {
		return fmt.Errorf("the formats are %s", strings.Join(formatNames, ", "))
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

// line is a result that a person reads as one line.
func line(format string, args ...any) func(io.Writer) {
	return func(w io.Writer) { linef(w, format, args...) }
}

// What a reply of the admin API may say besides its result.
type (
	incomplete  interface{ GetUnanswered() []*adminv1.NodeError }
	warning     interface{ GetWarnings() []string }
	unconfirmed interface{ GetUnconfirmed() []string }
)

// answer prints the reply to a call, or returns the call's error.
func (a *app) answer(reply proto.Message, err error, human func(w io.Writer)) error {
	if err != nil {
		return err
	}
	return cmp.Or(a.print(reply, human), a.remark(reply))
}

// remark warns of what a reply says besides its result. It fails a command that takes
// access away while some nodes may still grant it.
func (a *app) remark(reply proto.Message) error {
	if r, ok := reply.(incomplete); ok {
		a.warnUnanswered(r.GetUnanswered())
	}
	if r, ok := reply.(warning); ok {
		a.warn(r.GetWarnings()...)
	}
	if r, ok := reply.(unconfirmed); ok && len(r.GetUnconfirmed()) > 0 {
		return fmt.Errorf("the change is stored, but could not be told to %s, where clients may keep their old access. "+
			"Stop each such node, or let it reach etcd. If one is gone for good, run 'rcctl forget'", strings.Join(r.GetUnconfirmed(), ", "))
	}
	return nil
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
