package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// TestHelpAndManual checks that each command has examples that its own flags
// accept, and that the manual names it.
func TestHelpAndManual(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "rcctl.md"))
	if err != nil {
		t.Fatal(err)
	}
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no summary, or no example of itself", cmd.CommandPath())
		}
		if !bytes.Contains(manual, []byte(cmd.CommandPath())) {
			t.Errorf("the manual leaves out %s", cmd.CommandPath())
		}
		for _, line := range regexp.MustCompile(`rcctl ([^<>|)#\n]*)`).FindAllStringSubmatch(cmd.Example, -1) {
			example, args, err := (&app{}).rootCommand().Find(strings.Fields(line[1]))
			if err = cmp.Or(err, example.ParseFlags(args)); err != nil {
				t.Errorf("%s: %v", line[0], err)
			}
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check((&app{}).rootCommand())
}

func TestIsLocal(t *testing.T) {
	for address, want := range map[string]bool{
		"127.0.0.1:1": true, "[::1]:1": true, "localhost:1": true, "unix:/run/a": true,
		"192.0.2.1:1": false, "localhost.example:1": false,
	} {
		if got := isLocal(address); got != want {
			t.Errorf("isLocal(%q) = %v", address, got)
		}
	}
}

// The client connects only at its first call, so this reaches no network.
func TestTokenStaysOffPlainNetworks(t *testing.T) {
	t.Setenv("RCCTL_ADMIN_TOKEN", "s3cret")
	a := &app{admin: adminOptions{endpoint: endpoint{address: "127.0.0.1:1,192.0.2.1:11290"}}}
	if _, err := a.dialAdmin(); !strings.Contains(fmt.Sprint(err), "unencrypted") {
		t.Errorf("got %v, want a refusal", err)
	}
}

// No server is called: the test stops at the configuration.
func TestAdminAloneDoesNotMeanTheDefaultServer(t *testing.T) {
	t.Setenv("RCCTL_SERVER", "")
	for line, refused := range map[string]bool{"--admin a:1": true, "--admin a:1 --server a:2": false, "": false} {
		a := &app{}
		flags := a.rootCommand().PersistentFlags()
		if err := cmp.Or(flags.Parse(strings.Fields(line)), a.readEnvironment(flags)); err != nil {
			t.Fatal(err)
		}
		if _, err := a.clientConfig(); (err != nil) != refused {
			t.Errorf("%q: got %v", line, err)
		}
	}
}
