package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/textfile"
)

const passwordHelp = `The password comes from a hidden prompt, from --password-stdin, or from
--generate. White space around it is dropped. It is never an argument, since
other users can read a command line.`

// passwordSource is the flags that say where a new password comes from.
type passwordSource struct {
	stdin, generate bool
	// generated is the password, if read made one up.
	generated string
}

func (s *passwordSource) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&s.stdin, "password-stdin", false, "read the password from standard input")
	cmd.Flags().BoolVar(&s.generate, "generate", false, "generate a password, and print it once")
	cmd.MarkFlagsMutuallyExclusive("password-stdin", "generate")
}

func (s *passwordSource) read(ctx context.Context, a *app) (password string, err error) {
	switch {
	case s.generate:
	case isTerminal(a.stdin):
		password, err = a.promptTwice(ctx)
	case s.stdin:
		if password, err = interruptible(ctx, func() (string, error) { return textfile.ReadSecret(a.stdin) }); err != nil {
			err = fmt.Errorf("cannot take the password from standard input: %w", err)
		}
	case mayHoldInput(a.stdin):
		// Generating one here would ignore a password that was piped in.
		err = usagef("there is no terminal to ask for a password. Pass --password-stdin or --generate")
	}
	if password == "" && err == nil {
		s.generated = rand.Text()
		return s.generated, nil
	}
	return password, err
}

// promptTwice returns "" if the person wants a password to be generated.
func (a *app) promptTwice(ctx context.Context) (string, error) {
	password, err := a.prompt(ctx, "Password (Enter to generate one): ")
	if err != nil || password == "" {
		return "", err
	}
	again, err := a.prompt(ctx, "Again: ")
	if err == nil && again != password {
		err = errors.New("the two passwords differ, so nothing changed")
	}
	return password, err
}

func (a *app) prompt(ctx context.Context, question string) (string, error) {
	// Echo goes off before the question shows, and comes back even when a
	// signal ends the wait.
	fd := int(a.stdin.Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	defer func() { _ = term.Restore(fd, state) }()
	terminal := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{oneByte{a.stdin}, a.stderr}, "")
	answer, err := interruptible(ctx, func() (string, error) { return terminal.ReadPassword(question) })
	if err != nil {
		fmt.Fprint(a.stderr, "\r\n")
		return "", errors.New("no password was given, so nothing changed")
	}
	return strings.TrimSpace(answer), nil
}

// oneByte keeps a prompt from reading ahead, into the answer to the next one.
type oneByte struct{ io.Reader }

func (r oneByte) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), 1)]) }

// keepPassword prints a generated password if the call that failed with err may
// have stored it, since nobody could learn it later. It returns err.
func (a *app) keepPassword(generated string, err error) error {
	if generated == "" || !mayBeStored(err) {
		return err
	}
	doc := struct {
		Outcome  string `json:"outcome"`
		Password string `json:"password"`
	}{"unknown", generated}
	// The call's error matters more than one of the output.
	_ = a.print(doc, func(w io.Writer) {
		linef(w, "The change may have been stored. If 'rcctl user list' shows it, this is the password: %s", generated)
	})
	return err
}

func mayBeStored(err error) bool {
	switch s := status.Convert(err); s.Code() {
	case codes.DeadlineExceeded, codes.Canceled:
		return true
	case codes.Unavailable:
		if strings.HasPrefix(s.Message(), "etcd ") {
			return strings.Contains(s.Message(), "may or may not")
		}
		// gRPC says so of a connection that it could not make.
		return !strings.HasPrefix(s.Message(), "connection error")
	}
	return false
}
