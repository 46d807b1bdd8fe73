//go:build clients

package clients

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var (
	// A step is commands, and perhaps lines that they print.
	tutorialStep = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?")
	demoGateway  = regexp.MustCompile(`gateway \w +memcached clients (\S+) +admin (\S+)`)
	spaces       = regexp.MustCompile(` +`)
)

// TestTutorial types the tutorial's commands. Only the ports differ.
func TestTutorial(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "tutorial.md"))
	if err != nil {
		t.Fatal(err)
	}
	steps := tutorialStep.FindAllStringSubmatch(string(page), -1)
	if len(steps) != strings.Count(string(page), "```sh") || !strings.HasPrefix(steps[0][1], "sudo apt-get") || steps[1][1] != "make run\n" {
		t.Fatalf("the tutorial's %d steps do not begin with its packages and make run", len(steps))
	}

	gateways := demoGateway.FindAllStringSubmatch(harness.StartDemo(t).Log(), -1)
	ports := strings.NewReplacer(
		"11210", harness.Port(gateways[0][1]), "11220", harness.Port(gateways[1][1]), "11230", harness.Port(gateways[2][1]),
		"11311", harness.Port(harness.Addr(t)), "11312", harness.Port(harness.Addr(t)))
	harness.Rcctl(t, harness.Patience, "", "--admin", gateways[0][2], "config", "set", "backend_timeout", "30s") // for a busy machine
	dir := t.TempDir()
	if err := os.Symlink(filepath.Dir(harness.RcctlBinary(t)), filepath.Join(dir, "bin")); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { stopDaemons(dir) })

	for _, step := range steps[2:] {
		ctx, cancel := context.WithTimeout(t.Context(), 3*harness.Patience)
		shell := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", ports.Replace(step[1]))
		shell.Dir, shell.WaitDelay = dir, harness.Patience
		shell.Env = append(os.Environ(), "RCCTL_SERVER="+gateways[0][1], "RCCTL_ADMIN="+gateways[0][2])
		out, err := shell.CombinedOutput()
		cancel()
		if err != nil {
			t.Fatalf("%s: %v\n%s", step[1], err, out)
		}
		rest := spaces.ReplaceAllString(string(out), " ")
		for line := range strings.Lines(spaces.ReplaceAllString(ports.Replace(step[2]), " ")) {
			var found bool
			if _, rest, found = strings.Cut(rest, strings.TrimSuffix(line, "...\n")); !found {
				t.Fatalf("%sdid not print %q, but:\n%s", step[1], line, out)
			}
		}
	}
}

// stopDaemons ends the servers that a failed step has left running.
func stopDaemons(dir string) {
	files, _ := filepath.Glob(filepath.Join(dir, "*.pid"))
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil && pid > 0 {
			_ = syscall.Kill(pid, syscall.SIGTERM)
		}
	}
}
