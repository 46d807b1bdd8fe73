// Package upgrade holds today's programs to what the release did. The released
// gateway and rcctl are built from git's history, and run beside today's.
package upgrade

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// Each test is a cluster of its own in this etcd.
var sharedEtcd *harness.Etcd

// The programs.
var releasedGateway, releasedRcctl, todaysGateway, todaysRcctl string

func TestMain(m *testing.M) {
	var scope harness.Scope
	releasedGateway, releasedRcctl = harness.ReleasedBinary(&scope, "gateway"), harness.ReleasedBinary(&scope, "rcctl")
	todaysGateway, todaysRcctl = harness.GatewayBinary(&scope), harness.RcctlBinary(&scope)
	sharedEtcd = harness.StartEtcd(&scope)
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

func newCluster(redis string) []string {
	return []string{"--etcd", sharedEtcd.Addr, "--cluster", fmt.Sprint("c", time.Now().UnixNano()), "--redis", redis, "--drain-timeout", "100ms"}
}

// run returns a program's standard output. The error quotes its standard error.
func run(t *testing.T, stdin, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", program, strings.Join(args, " "), err, &stderr)
	}
	return string(out), err
}

// operator is one of the two rcctls, pointed at one node.
type operator struct {
	t     *testing.T
	rcctl string
	node  *harness.Gateway
}

func (o operator) try(stdin, line string) (string, error) {
	return run(o.t, stdin, o.rcctl, append([]string{
		"--admin", o.node.Admin, "--server", o.node.Addr, "--request-timeout", harness.Patience.String(),
	}, strings.Fields(line)...)...)
}

func (o operator) do(line string) string {
	o.t.Helper()
	return o.feed("", line)
}

func (o operator) feed(stdin, line string) string {
	o.t.Helper()
	out, err := o.try(stdin, line)
	must.Succeed(o.t, err)
	return out
}

// await repeats a command until it prints all of the words.
func (o operator) await(line string, words ...string) {
	o.t.Helper()
	harness.Eventually(o.t, "rcctl "+line, func() error {
		out, err := o.try("", line)
		for _, word := range words {
			if err == nil && !strings.Contains(out, word) {
				err = fmt.Errorf("no %q in %s", word, out)
			}
		}
		return err
	})
}
