package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store/memory"
)

// filed is a running node whose file the test writes.
type filed struct {
	t    *testing.T
	api  adminv1.AdminServiceClient
	file atomic.Pointer[File]
	stop func()
}

// fileOf takes pairs such as "shop/idle_timeout=1h".
func fileOf(pairs ...string) *File {
	f := &File{Path: "/etc/gateway.yaml", Settings: map[string]string{}}
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		f.Settings[key] = value
	}
	return f
}

func startFiled(t *testing.T, dir string, etcd []string, file *File) *filed {
	t.Helper()
	n, items, started, ended := &filed{t: t}, memory.New(1<<20), make(chan struct{}), make(chan error, 1)
	n.file.Store(file)
	config := Config{
		Backends: []Backend{{Store: items}}, Listen: []string{harness.Addr(t)}, API: API{Address: harness.Addr(t)}, DataDir: dir,
		Etcd: Etcd{Endpoints: etcd}, File: func() File { return *n.file.Load() }, Started: func(*gateway.Gateway) { close(started) },
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() { ended <- Run(ctx, config) }()
	select {
	case err := <-ended:
		t.Fatalf("the node did not start: %v", err)
	case <-started:
	}
	conn, err := grpc.NewClient(config.API.Address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	must.Succeed(t, err)
	n.api, n.stop = adminv1.NewAdminServiceClient(conn), sync.OnceFunc(func() { conn.Close(); cancel(); must.Succeed(t, <-ended); items.Close() })
	t.Cleanup(n.stop)
	return n
}

// has compares the values that are set with pairs, in the order of the table.
func (n *filed) has(want string) error {
	reply, err := n.api.GetConfig(n.t.Context(), &adminv1.GetConfigRequest{})
	var got []string
	for _, s := range append(reply.GetSettings(), reply.GetNamespaceSettings()...) {
		if s.Overridden {
			got = append(got, s.Name+"="+s.Value)
		}
	}
	if err == nil && strings.Join(got, " ") != want {
		err = fmt.Errorf("got %q, want %q", got, want)
	}
	return err
}

func (n *filed) await(want string) {
	n.t.Helper()
	harness.Eventually(n.t, want, func() error { return n.has(want) })
}

func (n *filed) awaitFinding(words string) {
	n.t.Helper()
	harness.Eventually(n.t, words, func() error {
		report, err := n.api.Diagnose(n.t.Context(), &adminv1.DiagnoseRequest{})
		for _, f := range report.GetFindings() {
			if strings.Contains(f.Problem, words) {
				return nil
			}
		}
		return fmt.Errorf("got %v, %w", report, err)
	})
}

func (n *filed) set(name, value string) (*adminv1.UpdateConfigResponse, error) {
	return n.api.UpdateConfig(n.t.Context(), &adminv1.UpdateConfigRequest{Set: map[string]string{name: value}})
}

func TestFileRulesAnEmbeddedEtcd(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := startFiled(t, dir, nil, fileOf("maxconns=5", "shop/idle_timeout=60m"))
	must.Succeed(t, n.has("max_connections=5 shop/idle_timeout=1h"))
	if _, err := n.set("max_connections", "6"); err == nil || !strings.Contains(err.Error(), "/etc/gateway.yaml sets max_connections to 5") {
		t.Errorf("a change of the file's setting: %v", err)
	}
	_, err := n.set("log_level", "warn")
	must.Succeed(t, err)

	n.file.Store(fileOf("max_connections=7", "shop/log_level=warn"))
	n.awaitFinding("cannot use /etc/gateway.yaml, and goes on as before (log_level applies to a whole gateway")
	n.file.Store(&File{Path: "/etc/gateway.yaml", Err: errors.New("it is empty"), Restart: []string{"listen"}})
	n.awaitFinding("(it is empty)")
	n.awaitFinding("reads only at its start (listen)")
	must.Succeed(t, n.has("max_connections=5 log_level=warn shop/idle_timeout=1h"))

	n.file.Store(fileOf("max_connections=7"))
	n.await("max_connections=7 log_level=warn")
	n.stop()
	must.Succeed(t, startFiled(t, dir, nil, fileOf("maxconns=5", "shop/idle_timeout=1h")).has("max_connections=5 log_level=warn shop/idle_timeout=1h"))
}

func TestNodesInARolloutDoNotFightOverTheirFiles(t *testing.T) {
	t.Parallel()
	etcd, dir := []string{harness.StartEtcd(t).Addr}, t.TempDir()
	old, updated := fileOf("max_connections=5", "idle_timeout=1h"), fileOf("max_connections=7")
	a := startFiled(t, dir, etcd, old)
	b := startFiled(t, t.TempDir(), etcd, updated)
	must.Succeed(t, a.has("max_connections=7"))

	t.Log("the old file comes back, with its data folder and without")
	a.stop()
	a = startFiled(t, dir, etcd, old)
	startFiled(t, t.TempDir(), etcd, old).stop()
	must.Succeed(t, a.has("max_connections=7"))

	t.Log("an operator's change stands until the file changes")
	if reply, err := b.set("max_connections", "8"); err != nil || !strings.Contains(strings.Join(reply.Warnings, ""), "/etc/gateway.yaml sets max_connections to 7") {
		t.Errorf("got %v, %v", reply, err)
	}
	a.stop()
	must.Succeed(t, startFiled(t, dir, etcd, updated).has("max_connections=8"))
	b.file.Store(old)
	b.await("max_connections=5 idle_timeout=1h")
}

func TestBadFileStopsTheStart(t *testing.T) {
	items := memory.New(1 << 20)
	defer items.Close()
	err := Config{
		Backends: []Backend{{Store: items}}, Listen: []string{"127.0.0.1:0"}, API: API{Address: "127.0.0.1:0"}, DataDir: t.TempDir(),
		File: func() File { return *fileOf("max_conections=5") },
	}.Check()
	if !errors.Is(err, ErrConfig) || !strings.Contains(err.Error(), "did you mean max_connections") {
		t.Errorf("got %v", err)
	}
}
