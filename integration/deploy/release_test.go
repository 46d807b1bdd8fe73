package deploy

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// run runs a command in dir with env added, and returns its output.
func run(t *testing.T, dir string, env []string, words ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, out)
	}
	return string(out)
}

// TestReleaseArchive builds this platform's archive only: each further one
// compiles every dependency again.
func TestReleaseArchive(t *testing.T) {
	t.Parallel()
	const version = "9.8.7-test"
	dir := harness.Dir(t)
	run(t, harness.Root(), nil, "scripts/release", version, dir, runtime.GOOS+"/"+runtime.GOARCH)

	name := fmt.Sprintf("redcouch_%s_%s_%s", version, runtime.GOOS, runtime.GOARCH)
	archive, err := os.ReadFile(filepath.Join(dir, name+".tar.gz"))
	must.Succeed(t, err)
	sums, err := os.ReadFile(filepath.Join(dir, "SHA256SUMS"))
	must.Succeed(t, err)
	if want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name); string(sums) != want {
		t.Errorf("SHA256SUMS is %q, want %q", sums, want)
	}

	run(t, dir, nil, "tar", "-xzf", name+".tar.gz")
	for _, program := range []string{"gateway", "rcctl"} {
		if out := run(t, dir, nil, filepath.Join(dir, name, program), "--version"); !strings.Contains(out, version) {
			t.Errorf("%s --version printed %q, without %s", program, out, version)
		}
	}
	servesAlone(t, filepath.Join(dir, name, "gateway"))
}

// TestGoInstall installs the committed module as a user's Go would fetch it,
// with git sent to this checkout in place of the module's host.
func TestGoInstall(t *testing.T) {
	t.Parallel()
	const module = "github.com/redcouch/redcouch"
	dir := harness.Dir(t)
	commit := strings.TrimSpace(run(t, harness.Root(), nil, "git", "rev-parse", "HEAD"))
	// Each commit compiles the whole module anew, which takes half as long without optimising.
	run(t, dir, []string{
		"GOBIN=" + dir, "GOPRIVATE=" + module, "CGO_ENABLED=0", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://" + harness.Root() + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}, "go", "install", "-trimpath", "-gcflags="+module+"/...=-N -l -dwarf=false", "-ldflags=-w", module+"/cmd/gateway@"+commit)
	servesAlone(t, filepath.Join(dir, "gateway"))
}
