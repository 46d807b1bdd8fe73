package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

var suggestion = regexp.MustCompile(`(?m)^  ((?:bin/rcctl|redis-cli) .*)$`)

// TestMakeRun tries each command that `make run` suggests, then presses Ctrl-C.
func TestMakeRun(t *testing.T) {
	t.Parallel()
	goProgram, err := exec.LookPath("go")
	must.Succeed(t, err)
	onlyGo := harness.Dir(t)
	must.Succeed(t, os.Symlink(goProgram, filepath.Join(onlyGo, "go")))

	for _, c := range []struct {
		name, path, says string
		gateways, hellos int
	}{
		{"with Redis", os.Getenv("PATH"), "redis://", 3, 2},
		{"without Redis", onlyGo, "in-process store", 1, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			demo := harness.StartDemo(t, "PATH="+c.path)
			greeting := demo.Log()
			if !strings.Contains(greeting, c.says) {
				t.Errorf("no %q in:\n%s", c.says, greeting)
			}

			var said string
			for _, match := range suggestion.FindAllStringSubmatch(greeting, -1) {
				said += run(t, harness.Root(), nil, strings.Fields(match[1])...)
			}
			if strings.Count(said, "hello") != c.hellos || strings.Count(said, "serving") != c.gateways {
				t.Errorf("want the value %d times and %d serving nodes in:\n%s", c.hellos, c.gateways, said)
			}

			demo.Signal(os.Interrupt)
			if code := demo.Wait(); code != 0 {
				t.Errorf("exit code %d after Ctrl-C, want 0", code)
			}
			for _, addr := range hostPort.FindAllString(greeting, -1) {
				if harness.Leaked(t, addr) {
					t.Errorf("%s is still in use", addr)
				}
			}
		})
	}
}
