package control

import (
	"context"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// tlsFiles are files that a server is started on, and that are then replaced.
type tlsFiles struct{ cert, key, ca string }

func newTLSFiles(t *testing.T, ca *harness.CA) tlsFiles {
	dir := harness.Dir(t)
	f := tlsFiles{filepath.Join(dir, "cert"), filepath.Join(dir, "key"), filepath.Join(dir, "ca")}
	f.rotate(t, ca)
	return f
}

func (f tlsFiles) rotate(t *testing.T, ca *harness.CA) {
	issued := ca.Issue(t, "server")
	install(t, f.cert, issued.CertFile)
	install(t, f.key, issued.KeyFile)
	install(t, f.ca, ca.CertFile)
}

func install(t *testing.T, to, from string) {
	data, err := os.ReadFile(from)
	must.Succeed(t, err)
	must.Succeed(t, os.WriteFile(to+".new", data, 0o600))
	must.Succeed(t, os.Rename(to+".new", to))
}

// trusting verifies servers by ca, and shows a certificate of signer's if there is one.
func trusting(t *testing.T, ca, signer *harness.CA) *tls.Config {
	config := &tls.Config{RootCAs: ca.Pool, MinVersion: tls.VersionTLS12}
	if signer != nil {
		config.Certificates = []tls.Certificate{signer.Issue(t, "operator").TLS}
	}
	return config
}

func secretFile(t testing.TB, contents string) string {
	path := filepath.Join(harness.Dir(t), "secret")
	must.Succeed(t, os.WriteFile(path, []byte(contents), 0o600))
	return path
}

func TestClientTLS(t *testing.T) {
	t.Parallel()
	for _, mutual := range []bool{false, true} {
		first, second := harness.NewCA(t), harness.NewCA(t)
		files, addr := newTLSFiles(t, first), harness.Addr(t)
		args, anonymous := []string{"--listen", "tls:" + addr, "--tls-cert", files.cert, "--tls-key", files.key}, miss
		if mutual {
			args, anonymous = append(args, "--tls-client-ca", files.ca), closed
		}
		n := startNode(t, "a", args...)
		dial := func(config *tls.Config) *client {
			conn, err := net.Dial("tcp", addr)
			must.Succeed(t, err)
			config.ServerName = "127.0.0.1"
			return newClient(t, tls.Client(conn, config))
		}
		open := dial(trusting(t, first, first))
		must.Be(t, "with a certificate", open.get("k"), miss)
		must.Be(t, "shown as TLS", call(t, n.api.ListConnections, &adminv1.ListConnectionsRequest{}).Connections[0].Tls, true)
		_, members := open.discover(t)
		must.Be(t, "discovery", members, "127.0.0.1|127.0.0.1|"+harness.Port(addr))
		must.Be(t, "without one", dial(trusting(t, first, nil)).get("k"), anonymous)
		must.Be(t, "with a stranger's", dial(trusting(t, first, second)).get("k"), anonymous)

		install(t, files.cert, second.Issue(t, "server").CertFile)
		must.Be(t, "halfway through a rotation", dial(trusting(t, first, first)).get("k"), miss)
		n.awaitLog("keeping its previous contents")
		files.rotate(t, second)
		must.Be(t, "under the new authority", dial(trusting(t, second, second)).get("k"), miss)
		must.Be(t, "with the old certificate", dial(trusting(t, second, first)).get("k"), anonymous)
		must.Be(t, "trusting the old authority", dial(trusting(t, first, second)).get("k"), closed)
		must.Be(t, "a connection from before", open.get("k"), miss)
	}
}

func TestAdminTokenOverTLS(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	files := newTLSFiles(t, ca)
	args := inSharedEtcd("--admin-tls-cert", files.cert, "--admin-tls-key", files.key, "--admin-tls-ca", files.ca)
	a := startNode(t, "a", append(args, "--admin-token-file", secretFile(t, "\ufeffsecret-token\r\n"), "--admin-tls-server-name", "localhost")...)
	b, odd := newNode(t, "b", args...), newNode(t, "odd", args...)
	b.Env, odd.Env = append(b.Env, "REDCOUCH_ADMIN_TOKEN=secret-token"), append(odd.Env, "REDCOUCH_ADMIN_TOKEN=secret-other")
	b.Start()
	odd.Start()

	conn := dialAdmin(t, a.Admin, credentials.NewTLS(trusting(t, ca, nil)))
	api := adminv1.NewAdminServiceClient(conn)
	with := func(header string) context.Context {
		return metadata.AppendToOutgoingContext(patient(t), "authorization", header)
	}
	services := func(ctx context.Context) (*reflectionv1.ServerReflectionResponse, error) {
		stream, err := reflectionv1.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
		must.Succeed(t, err)
		// A refusal shows in Recv.
		_ = stream.Send(&reflectionv1.ServerReflectionRequest{MessageRequest: &reflectionv1.ServerReflectionRequest_ListServices{}})
		return stream.Recv()
	}
	for _, ctx := range []context.Context{patient(t), with("Bearer secret-toke"), with("Bearer "), with("secret-token"), with("Basic secret-token")} {
		_, err := api.CreateUser(ctx, &adminv1.CreateUserRequest{Name: "x", Password: "p"})
		wantStatus(t, err, codes.Unauthenticated, "token")
		_, err = services(ctx)
		wantStatus(t, err, codes.Unauthenticated, "token")
	}
	must.Be(t, "health without a token", call(t, grpc_health_v1.NewHealthClient(conn).Check, &grpc_health_v1.HealthCheckRequest{}).Status.String(), "SERVING")

	right := with("Bearer secret-token")
	listed, err := services(right)
	must.Succeed(t, err)
	must.Be(t, "reflection", strings.Contains(listed.String(), "redcouch.admin.v1.AdminService"), true)
	status, err := api.GetStatus(right, &adminv1.GetStatusRequest{})
	must.Succeed(t, err)
	must.Be(t, "users", status.Users, 0)
	must.Be(t, "a peer with the token", status.Nodes[1].Reachable, true)
	must.Be(t, "a peer with another", status.Nodes[2].Error, "the admin token is missing or wrong")
	_, err = api.GetStats(right, &adminv1.GetStatsRequest{Node: "odd"})
	wantStatus(t, err, codes.Unavailable, "node odd")
	must.Be(t, "a token is logged", strings.Contains(a.Log()+b.Log()+odd.Log(), "secret-"), false)
}

func TestAdminMutualTLS(t *testing.T) {
	t.Parallel()
	first, second := harness.NewCA(t), harness.NewCA(t)
	files := newTLSFiles(t, first)
	args := inSharedEtcd("--admin-tls-cert", files.cert, "--admin-tls-key", files.key, "--admin-tls-client-ca", files.ca)
	a := startNode(t, "a", args...)
	startNode(t, "b", args...)
	as := func(config *tls.Config) *node {
		return &node{a.Gateway, adminv1.NewAdminServiceClient(dialAdmin(t, a.Admin, credentials.NewTLS(config))), t}
	}
	refused(t, codes.Unavailable, "", as(trusting(t, first, nil)).api.GetStatus, &adminv1.GetStatusRequest{})
	refused(t, codes.Unavailable, "", as(trusting(t, first, second)).api.GetStatus, &adminv1.GetStatusRequest{})
	operator := as(trusting(t, first, first))
	operator.awaitNodes("a:serving b:serving")
	operator.set("max_connections", "100")
	a.awaitLog("caller=operator@127.0.0.1:")

	files.rotate(t, second)
	startNode(t, "c", args...)
	refused(t, codes.Unavailable, "", as(trusting(t, second, first)).api.GetStatus, &adminv1.GetStatusRequest{})
	as(trusting(t, second, second)).awaitNodes("a:serving b:serving c:serving")
}

func TestEtcdMutualTLS(t *testing.T) {
	t.Parallel()
	first, second := harness.NewCA(t), harness.NewCA(t)
	server, files := newTLSFiles(t, first), newTLSFiles(t, first)
	etcd := harness.StartEtcd(t, "--cert-file", server.cert, "--key-file", server.key, "--trusted-ca-file", server.ca, "--client-cert-auth")
	own := []string{"--etcd", "https://" + etcd.Addr, "--etcd-tls-cert", files.cert, "--etcd-tls-key", files.key}
	doubter := newNode(t, "doubter", slices.Concat(own, []string{"--etcd-tls-ca", second.CertFile})...)
	doubter.Launch()
	n := startNode(t, "a", append(own, "--etcd-tls-ca", files.ca)...)
	n.set("max_connections", "100")
	doubter.awaitLog("certificate signed by unknown authority")
	must.Be(t, "listens", listens(doubter.Addr), false)
	doubter.Kill()

	etcd.Kill()
	server.rotate(t, second)
	files.rotate(t, second)
	etcd.Start()
	n.awaitEtcd(true)
	must.Be(t, "revision", n.set("max_connections", "200"), 2)
}

// requireEtcdLogins adds root, and the user gateway for the default cluster's keys.
func requireEtcdLogins(t testing.TB, etcd *harness.Etcd) {
	client, ctx := dialEtcd(t, etcd), patient(t)
	done := func(_ any, err error) { t.Helper(); must.Succeed(t, err) }
	for _, name := range []string{"root", "gateway"} {
		done(client.UserAdd(ctx, name, password(name)))
		done(client.RoleAdd(ctx, name))
		done(client.UserGrantRole(ctx, name, name))
	}
	const prefix = "/redcouch/default/"
	done(client.RoleGrantPermission(ctx, "gateway", prefix, clientv3.GetPrefixRangeEnd(prefix), clientv3.PermissionType(clientv3.PermReadWrite)))
	done(client.AuthEnable(ctx))
}

func TestEtcdLogin(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t, "--bcrypt-cost", "4")
	requireEtcdLogins(t, etcd)
	as := func(secret string) []string {
		return []string{"--etcd", etcd.Addr, "--etcd-user", "gateway", "--etcd-password-file", secretFile(t, secret)}
	}

	for words, args := range map[string][]string{"invalid user ID or password": as("secret-wrong"), "user name is empty": {"--etcd", etcd.Addr}} {
		wantStartError(t, 1, words, args...)
	}
	n := startNode(t, "a", as(password("gateway"))...)
	n.set("auth_required", "true")

	t.Log("the login can wait until etcd is back, and is repeated when etcd forgets it")
	must.Be(t, "exit code", n.Stop(), 0)
	etcd.Kill()
	n.Start()
	must.Be(t, "without a login", n.get("k"), loginNeeded)
	etcd.Start()
	n.awaitEtcd(true)
	etcd.Kill()
	etcd.Start()
	n.awaitEtcd(true)
	n.awaitRevision(n.set("max_connections", "100"))
}

func TestSentinelPassword(t *testing.T) {
	t.Parallel()
	sentinel := harness.StartSentinel(t).Watcher
	must.Succeed(t, sentinel.Client.Do(patient(t), "acl", "setuser", "default", ">secret-right").Err())
	start := func(password string) *node {
		return startNode(t, "a", "--redis", sentinel.URL(), "--redis-sentinel-password-file", secretFile(t, password))
	}
	right, wrong := start("secret-right\n"), start("secret-wrong\n")
	await(t, "a set", stored, func() string { return right.once(func(c *client) string { return c.set("k", "v") }) })
	right.awaitLog("found the Redis masters")
	wrong.awaitLog("WRONGPASS")
	must.Be(t, "a password is logged", strings.Contains(right.Log()+wrong.Log(), "secret-"), false)
}
