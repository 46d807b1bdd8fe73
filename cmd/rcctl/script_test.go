package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// TestScripts runs testdata/script against real servers. Beyond testscript's own
// commands, a script has those of scriptCommands, and these variables:
//
//	NOWHERE                      an address where nothing listens
//	ETCD, REDIS                  an etcd for all scripts, and a three-master Redis Cluster for one
//	CLUSTER                      a cluster name of the script's own
//	CA, OTHER_CA, CERT, KEY      PEM files; CA signed CERT
//	OLD_CERT, OLD_KEY            the same, but expired
func TestScripts(t *testing.T) {
	ca := harness.NewCA(t)
	cert, nowhere := ca.Issue(t, "operator"), harness.Addr(t)
	old := ca.IssueEnding(t, "retired", time.Now().Add(-time.Hour))
	variables := map[string]string{
		"PATH": strings.Join([]string{filepath.Dir(harness.GatewayBinary(t)), filepath.Dir(harness.RcctlBinary(t)), os.Getenv("PATH")}, ":"),
		"TERM": "xterm", "TZ": "UTC",
		"ETCD": harness.StartEtcd(t).Addr, "REDIS": harness.StartCluster(t, 3).URL(),
		"CA": ca.CertFile, "OTHER_CA": harness.NewCA(t).CertFile, "CERT": cert.CertFile, "KEY": cert.KeyFile,
		"OLD_CERT": old.CertFile, "OLD_KEY": old.KeyFile,
		// No script may fall back on the default addresses.
		"NOWHERE": nowhere, "RCCTL_ADMIN": nowhere, "RCCTL_SERVER": nowhere,
		"RCCTL_REQUEST_TIMEOUT": harness.Patience.String(),
	}
	testscript.Run(t, testscript.Params{
		Dir:  filepath.Join("testdata", "script"),
		Cmds: scriptCommands(),
		Setup: func(env *testscript.Env) error {
			for name, value := range variables {
				env.Setenv(name, value)
			}
			env.Setenv("CLUSTER", filepath.Base(env.WorkDir))
			env.Values[stageKey{}] = &stage{t: env.T().(testing.TB), processes: map[string]*harness.Process{}}
			return nil
		},
	})
}

type stageKey struct{}

// stage is the servers of one script, by the names that it gave them.
type stage struct {
	*testscript.TestScript
	t         testing.TB
	processes map[string]*harness.Process
}

func scriptCommands() map[string]func(*testscript.TestScript, bool, []string) {
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for name, run := range map[string]func(*stage, []string){
		"rcctl": (*stage).rcctl, "exits": (*stage).exits, "eventually": (*stage).eventually, "capture": (*stage).capture,
		"gateway": (*stage).gateway, "etcd": (*stage).etcd, "redis": (*stage).redis, "shards": (*stage).shards,
		"memcached": (*stage).memcached, "address": (*stage).address, "signal": (*stage).signal, "skewed": (*stage).skewed,
		"connect": (*stage).connect, "traffic": (*stage).traffic, "windows": (*stage).windows,
	} {
		commands[name] = func(ts *testscript.TestScript, negated bool, args []string) {
			if negated {
				ts.Fatalf("%s cannot be negated", name)
			}
			s := ts.Value(stageKey{}).(*stage)
			s.TestScript = ts
			run(s, args)
		}
	}
	return commands
}

// rcctl ARGS must exit 0.
func (s *stage) rcctl(args []string) { s.Check(s.Exec("rcctl", args...)) }

// exits CODE PROGRAM ARGS must exit with CODE.
func (s *stage) exits(args []string) {
	if err := s.Exec(args[1], args[2:]...); fmt.Sprint(err) != "exit status "+args[0] {
		s.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// eventually PATTERN PROGRAM ARGS runs the program until its output matches.
func (s *stage) eventually(args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if _ = s.Exec(args[1], args[2:]...); pattern.MatchString(s.ReadFile("stdout") + s.ReadFile("stderr")) {
			return
		}
	}
	s.Fatalf("the output never matched %s", args[0])
}

// capture NAME PATTERN sets a variable to the pattern's group in the last output.
func (s *stage) capture(args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(s.ReadFile("stdout"))
	if match == nil {
		s.Fatalf("no match for %s", args[1])
	}
	s.Setenv(args[0], match[1])
}

// windows FILE saves a file again as PowerShell does: UTF-16 with a mark, and CRLF.
func (s *stage) windows(args []string) {
	var data []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(s.ReadFile(args[0]), "\n", "\r\n"))) {
		data = append(data, byte(unit), byte(unit>>8))
	}
	s.Check(os.WriteFile(s.MkAbs(args[0]), data, 0o600))
}
