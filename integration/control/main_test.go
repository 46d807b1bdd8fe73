// Package control tests the control plane with real gateways, etcd and Redis.
package control

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// The tests that break no server share these, each as a cluster of its own.
var (
	sharedEtcd  *harness.Etcd
	sharedRedis *harness.Redis
)

func TestMain(m *testing.M) {
	var scope harness.Scope
	sharedEtcd, sharedRedis = harness.StartEtcd(&scope), harness.StartRedis(&scope, "--databases", "1000")
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

// node is a gateway, and a client of its admin API.
type node struct {
	*harness.Gateway
	api adminv1.AdminServiceClient
	t   testing.TB
}

func newNode(t testing.TB, name string, args ...string) *node {
	t.Helper()
	g := harness.NewGateway(t, slices.Concat([]string{"--node", name, "--drain-timeout", "1s"}, args)...)
	return &node{g, adminv1.NewAdminServiceClient(dialAdmin(t, g.Admin, insecure.NewCredentials())), t}
}

func startNode(t testing.TB, name string, args ...string) *node {
	t.Helper()
	n := newNode(t, name, args...)
	n.Start()
	return n
}

// startNodes starts one node for each letter of names, and waits until each
// knows of them all.
func startNodes(t testing.TB, names string, args ...string) []*node {
	t.Helper()
	var nodes []*node
	for _, name := range names {
		n := newNode(t, string(name), args...)
		n.Launch()
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.WaitReady()
	}
	nodes[0].awaitNodes(strings.Join(strings.Split(names, ""), ":serving ") + ":serving")
	return nodes
}

// clusterName is new for each run of a test, also with -count.
func clusterName() string { return fmt.Sprint("c", time.Now().UnixNano()) }

var databases atomic.Int32

// ownDatabase returns a URL of the shared Redis that no other cluster has marked.
func ownDatabase() string { return fmt.Sprint(sharedRedis.URL(), "/", databases.Add(1)) }

// inSharedEtcd gives the flags of a new cluster in the shared etcd and Redis.
func inSharedEtcd(more ...string) []string {
	return append([]string{"--etcd", sharedEtcd.Addr, "--cluster", clusterName(), "--redis", ownDatabase()}, more...)
}

var eagerly = grpc.WithConnectParams(grpc.ConnectParams{
	Backoff:           backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1, MaxDelay: 10 * time.Millisecond},
	MinConnectTimeout: harness.Patience,
})

func dialAdmin(t testing.TB, addr string, creds credentials.TransportCredentials) *grpc.ClientConn {
	t.Helper()
	conn, err := grpc.NewClient("passthrough:///"+addr, grpc.WithTransportCredentials(creds), grpc.WithNoProxy(), eagerly,
		grpc.WithDefaultCallOptions(grpc.WaitForReady(creds.Info().SecurityProtocol == "insecure")))
	must.Succeed(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func dialEtcd(t testing.TB, e *harness.Etcd) *clientv3.Client {
	t.Helper()
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{e.Addr}, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{eagerly}})
	must.Succeed(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	t.Cleanup(cancel)
	return ctx
}

// call makes a call that must succeed.
func call[Request, Reply, Option any](t testing.TB, rpc func(context.Context, Request, ...Option) (Reply, error), request Request) Reply {
	t.Helper()
	reply, err := rpc(patient(t), request)
	must.Succeed(t, err)
	return reply
}

// refused makes a call that must fail with code, and with words in its message.
func refused[Request, Reply any](t testing.TB, code codes.Code, words string, rpc func(context.Context, Request, ...grpc.CallOption) (Reply, error), request Request) {
	t.Helper()
	_, err := rpc(patient(t), request)
	wantStatus(t, err, code, words)
}

func wantStatus(t testing.TB, err error, code codes.Code, words string) {
	t.Helper()
	if s := status.Convert(err); s.Code() != code || !strings.Contains(s.Message(), words) {
		t.Fatalf("got %v, want %v with %q", err, code, words)
	}
}

// await polls until read gives want, and logs how long that took.
func await[T comparable](t testing.TB, what string, want T, read func() T) {
	t.Helper()
	began := time.Now()
	harness.Eventually(t, what, func() error {
		if got := read(); got != want {
			return fmt.Errorf("got %v, want %v", got, want)
		}
		return nil
	})
	t.Logf("%s: %v", what, time.Since(began).Round(100*time.Microsecond))
}

func (n *node) set(name, value string) int64 {
	n.t.Helper()
	return call(n.t, n.api.UpdateConfig, &adminv1.UpdateConfigRequest{Set: map[string]string{name: value}}).Revision
}

func (n *node) setting(name string) string {
	n.t.Helper()
	return call(n.t, n.api.GetConfig, &adminv1.GetConfigRequest{Names: []string{name}}).Settings[0].Value
}

// addUser gives the user the password that password gives.
func (n *node) addUser(name string) {
	n.t.Helper()
	call(n.t, n.api.CreateUser, &adminv1.CreateUserRequest{Name: name, Password: password(name)})
}

func (n *node) deleteUser(name string) {
	n.t.Helper()
	call(n.t, n.api.DeleteUser, &adminv1.DeleteUserRequest{Name: name})
}

func password(user string) string { return "secret-of-" + user }

func (n *node) status() *adminv1.GetStatusResponse {
	n.t.Helper()
	return call(n.t, n.api.GetStatus, &adminv1.GetStatusRequest{})
}

// awaitNodes waits for a list such as "a:serving b:drained c:silent".
func (n *node) awaitNodes(want string) {
	n.t.Helper()
	await(n.t, n.Name+" lists "+want, want, func() string {
		var states []string
		for _, other := range call(n.t, n.api.ListNodes, &adminv1.ListNodesRequest{}).Nodes {
			state := strings.ToLower(strings.TrimPrefix(other.State.String(), "NODE_STATE_"))
			if !other.Reachable {
				state = "silent"
			}
			states = append(states, other.Name+":"+state)
		}
		return strings.Join(states, " ")
	})
}

// awaitRevision waits until n runs with a revision of the settings.
func (n *node) awaitRevision(want int64) {
	n.t.Helper()
	await(n.t, fmt.Sprintf("%s runs with revision %d", n.Name, want), want, func() int64 {
		return call(n.t, n.api.ListNodes, &adminv1.ListNodesRequest{Node: n.Name}).Nodes[0].ConfigRevision
	})
}

func (n *node) awaitEtcd(reachable bool) {
	n.t.Helper()
	await(n.t, fmt.Sprintf("%s reaches etcd: %t", n.Name, reachable), reachable, func() bool { return n.status().Etcd.Reachable })
}

func (n *node) awaitWarning(words string) {
	n.t.Helper()
	await(n.t, n.Name+" warns of "+words, true, func() bool { return strings.Contains(strings.Join(n.status().Warnings, "\n"), words) })
}

func (n *node) awaitLog(words string) {
	n.t.Helper()
	await(n.t, n.Name+" logs "+words, true, func() bool { return strings.Contains(n.Log(), words) })
}
