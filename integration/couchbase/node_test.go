//go:build clients

package couchbase_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// startNode runs testdata/application.js until it counts. The function that it returns ends it.
func (c *cluster) startNode(t *testing.T) (stop func()) {
	c.gateways[0].Rcctl(t, password, "user", "add", "node", "--password-stdin", "--namespace", "node", "--allow-flush")
	cmd := exec.CommandContext(t.Context(), "node", filepath.Join("testdata", "application.js"), c.gateways[0].Addr, "node", password)
	cmd.Env = append(os.Environ(), "NODE_PATH="+filepath.Join(harness.Root(), "integration", "clients", "node_modules"))
	var stderr strings.Builder
	cmd.Stderr = &stderr
	in, err := cmd.StdinPipe()
	must.Succeed(t, err)
	out, err := cmd.StdoutPipe()
	must.Succeed(t, err)
	must.Succeed(t, cmd.Start())
	lines := bufio.NewScanner(out)
	await := func(want string) {
		if lines.Scan(); lines.Text() != want {
			in.Close()
			t.Fatalf("the Node application printed %q: %v\n%s", lines.Text(), cmd.Wait(), &stderr)
		}
	}
	await("counting")
	return func() {
		in.Close()
		await("ok")
		must.Succeed(t, cmd.Wait())
	}
}
