package deploy

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coreos/go-systemd/v22/unit"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestSystemdUnit(t *testing.T) {
	t.Parallel()
	// The validator insists that the program exists.
	content := bytes.ReplaceAll(deployment(t, "systemd/redcouch.service"),
		[]byte("/usr/local/bin/gateway"), []byte(harness.GatewayBinary(t)))
	path := filepath.Join(harness.Dir(t), "redcouch.service")
	check(t, os.WriteFile(path, content, 0o600))
	out, err := exec.CommandContext(t.Context(), harness.Program(t, "systemd-analyze"), "verify", path).CombinedOutput()
	// An unknown key is only a warning, and other units' warnings come too.
	if err != nil || bytes.Contains(out, []byte("redcouch.service:")) {
		t.Fatalf("systemd-analyze verify: %v\n%s", err, out)
	}

	options, err := unit.DeserializeOptions(bytes.NewReader(content))
	check(t, err)
	for _, option := range options {
		if option.Name == "ExecStart" {
			words := replaceAll(strings.Fields(option.Value), "${STATE_DIRECTORY}", harness.Dir(t))
			servesAlone(t, words[0], words[1:]...)
			return
		}
	}
	t.Fatal("the unit has no ExecStart")
}
