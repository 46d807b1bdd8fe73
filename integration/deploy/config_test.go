package deploy

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// configMap replaces dir/gateway.yaml as a kubelet does: by swapping a link to a folder.
func configMap(t *testing.T, dir, text string) {
	t.Helper()
	version, err := os.MkdirTemp(dir, "..")
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(filepath.Join(version, "gateway.yaml"), []byte(text), 0o400))
	must.Succeed(t, os.Symlink(version, filepath.Join(dir, "..next")))
	must.Succeed(t, os.Rename(filepath.Join(dir, "..next"), filepath.Join(dir, "..data")))
}

func TestAGatewayFollowsItsConfigMap(t *testing.T) {
	t.Parallel()
	dir, pool := harness.Dir(t), harness.Addr(t)
	path := filepath.Join(dir, "gateway.yaml")
	must.Succeed(t, os.Symlink("..data/gateway.yaml", path))
	file := func(size, format string) string {
		return fmt.Sprintf("\ufefflog-format: %s\r\nnamespaces:\r\n\tpages:\r\n\t\tlisten: %s\r\n\t\tsettings: {max_value_size: %s}\r\n", format, pool, size)
	}
	configMap(t, dir, file("1KiB", "text"))
	g := harness.StartGateway(t, "--config", path)
	says := func(line, want string) func() error {
		return func() error {
			out, _ := exec.Command(harness.RcctlBinary(t), append([]string{"--admin", g.Admin}, strings.Fields(line)...)...).CombinedOutput()
			if !strings.Contains(string(out), want) {
				return fmt.Errorf("no %q in %s", want, out)
			}
			return nil
		}
	}
	const size = "config get --namespace pages max_value_size"
	roundTrip(t, pool, pool)
	must.Succeed(t, says(size, "1KiB")())
	must.Succeed(t, says("config set --namespace pages max_value_size 1MiB", path)())

	configMap(t, dir, file("2KiB", "json"))
	harness.Eventually(t, "the new size", says(size, "2KiB"))
	harness.Eventually(t, "doctor to ask for a restart", says("doctor", "log-format"))

	configMap(t, dir, file("lots", "text"))
	harness.Eventually(t, "doctor to name the line", says("doctor", "line 5"))
	must.Succeed(t, says(size, "2KiB")())

	g.Signal(syscall.SIGUSR1)
	if code := g.Wait(); code != 0 {
		t.Errorf("exit code %d after SIGUSR1, want a drain", code)
	}
}

func TestCheckStartsNothing(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	for text, want := range map[string]string{
		"redis: redis://" + harness.Addr(t):                                 "0 The configuration is valid.",
		"pprof: true\n":                                                     "2 gateway: f.yaml: line 1: --pprof needs --http",
		"\nredis: redis://a?mode=all":                                       "2 gateway: f.yaml: line 2: --redis: the mode",
		"listen: 127.0.0.1:1\nfirst-user-file: absent\n":                    "2 gateway: f.yaml: line 2: --first-user-file: open absent",
		"listen: 127.0.0.1:1\nnamespaces:\n  a:\n    listen: 127.0.0.1:1\n": "2 gateway: f.yaml: line ",
	} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, "f.yaml"), []byte(text), 0o600))
		cmd := exec.Command(harness.GatewayBinary(t), "--config", "f.yaml", "--check", "--data-dir", "data")
		cmd.Dir = dir
		out, _ := cmd.CombinedOutput()
		if got := fmt.Sprintf("%d %s", cmd.ProcessState.ExitCode(), out); !strings.HasPrefix(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
	if _, err := os.Stat(filepath.Join(dir, "data")); err == nil {
		t.Error("--check made the data folder")
	}
}
