package main

import (
	"fmt"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/pflag"

	followed "github.com/redcouch/redcouch/internal/credentials/secret"
	"github.com/redcouch/redcouch/internal/textfile"
)

// secret comes from a file or from the environment. No flag holds one, since
// every user of the machine can read a command line.
type secret struct {
	name            string
	file            string
	fromEnvironment string
}

func (s *secret) declare(f *pflag.FlagSet, name, what string) {
	s.name = name
	f.StringVar(&s.file, name+"-file", "", fmt.Sprintf("Read %s from `FILE`. Unset, it is the value of %s", what, variable(name)))
}

// read returns "" if the secret is not given.
func (s *secret) read() (string, error) {
	return textfile.Secret("--"+s.name+"-file", s.file, variable(s.name), s.fromEnvironment)
}

// follow is like read, for a secret that may change while the gateway runs.
func (s *secret) follow(log hclog.Logger) (current func() string, _ error) {
	file, err := followed.Follow(s.read, log, s.file)
	if err != nil {
		return nil, err
	}
	return file.Get, nil
}
