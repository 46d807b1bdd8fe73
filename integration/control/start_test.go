package control

import (
	"encoding/json"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func wantStartError(t *testing.T, code int, words string, args ...string) {
	t.Helper()
	g := harness.NewGateway(t, args...)
	g.Launch()
	got, said := g.Wait(), g.Log()
	if got != code || strings.Count(said, "\n") != 1 || !strings.HasPrefix(said, "gateway: ") || !strings.Contains(said, words) || strings.Contains(said, "secret-") {
		t.Errorf("%q: exit code %d and %q, want %d and one line with %q", args, got, said, code, words)
	}
}

func TestStartErrorsAreOneLine(t *testing.T) {
	t.Parallel()
	running := startNode(t, "a")
	cert, damaged := harness.NewCA(t).Issue(t, "server"), harness.Dir(t)
	must.Succeed(t, os.CopyFS(filepath.Join(damaged, "etcd"), os.DirFS(filepath.Join(running.DataDir, "etcd"))))
	must.Succeed(t, os.WriteFile(filepath.Join(damaged, "etcd", "member", "snap", "db"), []byte(strings.Repeat("junk", 10000)), 0o600))
	// The guard refuses before it binds, so nothing ever listens here.
	public := "0.0.0.0:" + harness.Port(harness.Addr(t))
	const failed, misused = 1, 2
	for _, c := range []struct {
		code        int
		args, words string
	}{
		{misused, "--lisen x", "unknown flag: --lisen"},
		{misused, "redis://:secret-1@127.0.0.1", "unexpected argument"},
		{misused, "--listen 11210", `--listen: "11210" is not HOST:PORT`},
		{misused, "--listen tls:127.0.0.1:0", "needs --tls-cert"},
		{misused, "--tls-cert " + cert.CertFile, "--tls-cert and --tls-key go together"},
		{misused, "--tls-cert " + cert.CertFile + " --tls-key " + cert.KeyFile, "no effect without a --listen tls:"},
		{misused, "--admin-tls-cert absent.pem --admin-tls-key absent.key", "absent.pem"},
		{misused, "--admin-token-file absent", "--admin-token-file: "},
		{misused, "--admin-token-file=", "--admin-token-file is empty"},
		{misused, "--admin " + public, "is not on loopback"},
		{misused, "--admin " + public + " --admin-token-file " + secretFile(t, "secret-1"), "is not on loopback"},
		{misused, "--redis http://:secret-1@127.0.0.1", "--redis: "},
		{misused, "--redis-user x", "need --redis"},
		{misused, "--etcd ftp://127.0.0.1:1", `--etcd: "ftp://127.0.0.1:1" is not`},
		{misused, "--etcd root:secret-1@127.0.0.1:1", "use --etcd-user"},
		{misused, "--memory lots", "--memory takes a size"},
		{misused, "--cluster a/b", "--cluster: "},
		{misused, "--advertise 0.0.0.0", "--advertise: "},
		{misused, "--log-format xml", "--log-format"},
		{misused, "--drain-timeout 5", "--drain-timeout"},
		{misused, "--pprof", "--pprof needs --http"},
		{failed, "--listen " + running.Addr, "--listen " + running.Addr + ": bind: address already in use"},
		{failed, "--redis " + sharedRedis.URL() + " --listen " + running.Addr, "address already in use"},
		{failed, "--admin " + running.Admin, "--admin " + running.Admin + ": bind: address already in use"},
		{failed, "--http " + running.Admin, "--http " + running.Admin + ": bind: address already in use"},
		{failed, "--data-dir " + running.DataDir, "--data-dir " + running.DataDir + ": locked by another gateway"},
		{failed, "--data-dir " + cert.CertFile, "not a directory"},
		{failed, "--data-dir " + damaged, "embedded etcd: failed to open database"},
	} {
		wantStartError(t, c.code, c.words, strings.Fields(c.args)...)
	}
}

func TestStartFromTheEnvironmentAndStop(t *testing.T) {
	t.Parallel()
	home, web := harness.Dir(t), harness.Addr(t)
	socket := filepath.Join(home, "socket")
	n := newNode(t, "unused")
	n.Args = []string{"-v"}
	n.Env = append(n.Env, "XDG_STATE_HOME="+home, "REDCOUCH_LISTEN="+n.Addr+",unix:"+socket, "REDCOUCH_ADMIN="+n.Admin,
		"REDCOUCH_HTTP="+web, "REDCOUCH_PPROF=true", "REDCOUCH_LOG_FORMAT=json", "REDCOUCH_DRAIN_TIMEOUT=1h")
	n.Start()
	must.Be(t, "the default name", strings.HasSuffix(n.status().Node, ":"+harness.Port(n.Addr)), true)
	must.Be(t, "pprof", httpStatus(web, "/debug/pprof/"), http.StatusOK)
	_, err := os.Stat(filepath.Join(home, "redcouch", "snapshot.json"))
	must.Succeed(t, err)

	n.Signal(syscall.SIGHUP)
	conn, err := net.Dial("unix", socket)
	must.Succeed(t, err)
	must.Be(t, "over the socket", newClient(t, conn).ask("flush_all"), "OK")
	conn.Close()

	// With no connection, the hour of --drain-timeout is not waited for.
	must.Be(t, "exit code", n.Stop(), 0)
	levels := map[string]string{}
	for line := range strings.Lines(n.Log()) {
		var entry struct {
			Message string `json:"@message"`
			Level   string `json:"@level"`
		}
		must.Succeed(t, json.Unmarshal([]byte(line), &entry))
		levels[entry.Message] = entry.Level
	}
	must.Be(t, "lines", levels["ready"]+" "+levels["flush_all"]+" "+levels["stopped"], "info debug info")
	_, err = os.Stat(socket)
	must.Be(t, "the socket is removed", os.IsNotExist(err), true)
}

func TestSecondSignalDoesNotWait(t *testing.T) {
	t.Parallel()
	n := startNode(t, "a", "--drain-timeout", "1h")
	first, last := n.dial(), n.dial()
	must.Be(t, "get", first.get("k")+last.get("k"), miss+miss)
	n.Signal(syscall.SIGTERM)
	must.Be(t, "the first connection", first.line(), closed)
	must.Be(t, "the last", last.get("k"), miss)
	must.Be(t, "ended by the signal", n.Stop(), -1)
}
