package deploy

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-systemd/v22/unit"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func TestSystemdUnit(t *testing.T) {
	t.Parallel()
	// The validator insists that the program exists.
	content := bytes.ReplaceAll(deployment(t, "systemd/redcouch.service"),
		[]byte("/usr/local/bin/gateway"), []byte(harness.GatewayBinary(t)))
	path := filepath.Join(harness.Dir(t), "redcouch.service")
	must.Succeed(t, os.WriteFile(path, content, 0o600))
	out, err := exec.CommandContext(t.Context(), harness.Program(t, "systemd-analyze"), "verify", path).CombinedOutput()
	// An unknown key is only a warning, and other units' warnings come too.
	if err != nil || bytes.Contains(out, []byte("redcouch.service:")) {
		t.Fatalf("systemd-analyze verify: %v\n%s", err, out)
	}

	options, err := unit.DeserializeOptions(bytes.NewReader(content))
	must.Succeed(t, err)
	set := map[string]string{}
	for _, option := range options {
		set[option.Name] = option.Value
	}
	// A crash of a Go program is exit code 2, so no code may be spared a restart.
	if set["Restart"] != "on-failure" || set["RestartPreventExitStatus"]+set["SuccessExitStatus"] != "" || set["StartLimitIntervalSec"] != "0" {
		t.Errorf("a crash may not be followed by a restart: %v", set)
	}
	if set["Type"] != "notify" {
		t.Errorf("Type=%s does not wait for readiness", set["Type"])
	}
	words := replaceAll(strings.Fields(set["ExecStart"]), "${STATE_DIRECTORY}", harness.Dir(t))
	servesAlone(t, words[0], words[1:]...)
}

func TestSystemdIsToldOfStartAndStop(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "notify")
	socket, err := net.ListenPacket("unixgram", path)
	must.Succeed(t, err)
	defer socket.Close()
	must.Succeed(t, socket.SetReadDeadline(time.Now().Add(harness.Patience)))
	expect := func(want string) {
		t.Helper()
		message := make([]byte, 100)
		if n, _, err := socket.ReadFrom(message); string(message[:n]) != want {
			t.Fatalf("got %q, %v, want %s", message[:n], err, want)
		}
	}
	g := harness.NewGateway(t)
	g.Env = append(g.Env, "NOTIFY_SOCKET="+path)
	g.Launch()
	expect("READY=1")
	must.Succeed(t, harness.Listening(g.Addr)())
	g.Stop()
	expect("STOPPING=1")
}
