package control

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func withToken(t *testing.T, token string) context.Context {
	return metadata.AppendToOutgoingContext(patient(t), "authorization", "Bearer "+token)
}

// rewrite replaces a file at one stroke.
func rewrite(t *testing.T, path, contents string) { install(t, path, secretFile(t, contents)) }

// awaitEnd reads a monitor's stream to its end.
func awaitEnd(stream adminv1.AdminService_MonitorClient) (err error) {
	for err == nil {
		_, err = stream.Recv()
	}
	return err
}

func TestNamedTokens(t *testing.T) {
	t.Parallel()
	const nodes, ann, watch = "nodes admin secret-n\n", "ann admin secret-a\n", "watch read-only secret-w\n"
	file := secretFile(t, nodes+ann+watch)
	args := inSharedEtcd("--admin-token-file", file)
	a, b := startNode(t, "a", args...), startNode(t, "b", args...)

	t.Log("a read-only caller may make exactly the calls that have no side effects")
	conn := dialAdmin(t, a.Admin, insecure.NewCredentials())
	methods, allowed := adminv1.File_redcouch_admin_v1_admin_proto.Services().Get(0).Methods(), ""
	for i := range methods.Len() {
		m := methods.Get(i)
		stream, err := conn.NewStream(withToken(t, "secret-w"), &grpc.StreamDesc{ServerStreams: true}, fmt.Sprintf("/%s/%s", m.Parent().FullName(), m.Name()))
		must.Succeed(t, err)
		_, _ = stream.SendMsg(&emptypb.Empty{}), stream.CloseSend() // A refusal shows in RecvMsg.
		refused := status.Code(stream.RecvMsg(&emptypb.Empty{})) == codes.PermissionDenied
		harmless := m.Options().(*descriptorpb.MethodOptions).GetIdempotencyLevel() == descriptorpb.MethodOptions_NO_SIDE_EFFECTS
		if must.Be(t, string(m.Name())+" is refused", refused, !harmless); !refused {
			allowed += " " + string(m.Name())
		}
	}
	for _, name := range strings.Fields(allowed) {
		reads := strings.HasPrefix(name, "Get") || strings.HasPrefix(name, "List") || name == "Monitor" || name == "Diagnose"
		must.Be(t, name+" is named as a call that only reads", reads, true)
	}
	a.awaitLog(`has the role read-only, and UpdateConfig needs the role admin`)
	stats, err := a.api.GetStats(withToken(t, "secret-w"), &adminv1.GetStatsRequest{})
	must.Succeed(t, err)
	must.Be(t, "nodes that answer a read-only caller", len(stats.Nodes), 2)

	t.Log("the audit lines and the history name the caller")
	_, err = a.api.UpdateConfig(withToken(t, "secret-a"), &adminv1.UpdateConfigRequest{Set: map[string]string{"log_level": "warn"}})
	must.Succeed(t, err)
	a.awaitLog(`action="config update" caller=ann@127.0.0.1:`)
	history, err := b.api.ListConfigRevisions(withToken(t, "secret-w"), &adminv1.ListConfigRevisionsRequest{})
	must.Succeed(t, err)
	must.Be(t, "the author is ann", strings.HasPrefix(history.Revisions[0].Author, "ann@127.0.0.1:"), true)
	_, err = a.api.Flush(withToken(t, "secret-a"), &adminv1.FlushRequest{Namespace: "emptied"})
	must.Succeed(t, err)
	a.awaitLog(`action=flush caller=ann@127.0.0.1:`)
	monitor, err := a.api.Monitor(withToken(t, "secret-w"), &adminv1.MonitorRequest{KeyPrefix: []byte("cart\n\x1b:")})
	must.Succeed(t, err)
	_, err = monitor.Recv()
	must.Succeed(t, err)
	a.awaitLog(`action=monitor caller=watch@127.0.0.1:`)
	a.awaitLog(` prefix=cart: `)
	b.awaitLog(`action=monitor caller=nodes@127.0.0.1:`)
	b.awaitLog(`on_behalf_of=watch@127.0.0.1:`)

	t.Log("a broken file changes nothing, and a sound one applies at once, also to streams")
	codeOf := func(token string) codes.Code {
		_, err := a.api.UpdateConfig(withToken(t, token), &adminv1.UpdateConfigRequest{DryRun: true})
		return status.Code(err)
	}
	for _, broken := range []string{"", nodes + "ann secret-a\n"} {
		rewrite(t, file, broken)
		must.Be(t, "an admin, with a broken file", codeOf("secret-a"), codes.OK)
		must.Be(t, "no token, with a broken file", codeOf(""), codes.Unauthenticated)
	}
	a.awaitLog("line 2: write NAME ROLE TOKEN")
	rewrite(t, file, nodes+"ann read-only secret-a\nbob admin secret-b\n")
	must.Be(t, "a caller who lost the role", codeOf("secret-a"), codes.PermissionDenied)
	must.Be(t, "a new caller", codeOf("secret-b"), codes.OK)
	wantStatus(t, awaitEnd(monitor), codes.Unauthenticated, "token")
	must.Be(t, "a token is logged", strings.Contains(a.Log()+b.Log(), "secret-"), false)
}

func TestCertificateNames(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	files, names := newTLSFiles(t, ca), secretFile(t, "server admin\nAnn Lee admin\nwatch-* read-only\n")
	args := inSharedEtcd("--admin-tls-cert", files.cert, "--admin-tls-key", files.key, "--admin-tls-client-ca", files.ca, "--admin-tls-names-file", names)
	as := func(n *node, name string) *node {
		config := trusting(t, ca, nil)
		config.Certificates = append(config.Certificates, ca.Issue(t, name).TLS)
		return &node{n.Gateway, adminv1.NewAdminServiceClient(dialAdmin(t, n.Admin, credentials.NewTLS(config))), t}
	}
	a := startNode(t, "a", args...)
	startNode(t, "b", args...)
	ann, watch := as(a, "Ann Lee"), as(a, "watch-1")
	watch.awaitNodes("a:serving b:serving")
	refused(t, codes.PermissionDenied, "role read-only", watch.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "x"})
	refused(t, codes.PermissionDenied, `named "client" is not in`, as(a, "client").api.GetStatus, &adminv1.GetStatusRequest{})
	ann.addUser("shop")
	a.awaitLog(`action="user add" caller="Ann Lee@127.0.0.1:`)

	t.Log("a name that is taken out loses its open connection's calls")
	rewrite(t, names, "server admin\nwatch-* read-only\n")
	refused(t, codes.PermissionDenied, "is not in", ann.api.GetStatus, &adminv1.GetStatusRequest{})

	t.Log("with a token too, the lesser role counts")
	c := startNode(t, "c", append(args, "--admin-token-file", secretFile(t, "ops admin secret-o\nwatch read-only secret-w\n"))...)
	for who, want := range map[[2]string]codes.Code{
		{"server", "secret-o"}: codes.OK, {"server", "secret-w"}: codes.PermissionDenied, {"server", ""}: codes.Unauthenticated,
		{"watch-1", "secret-o"}: codes.PermissionDenied, {"client", "secret-o"}: codes.PermissionDenied,
	} {
		_, err := as(c, who[0]).api.DeleteUser(withToken(t, who[1]), &adminv1.DeleteUserRequest{Name: "shop"})
		must.Be(t, fmt.Sprint(who), status.Code(err), want)
	}
	c.awaitLog(`action="user delete" caller=ops/server@127.0.0.1:`)

	wantStartError(t, 2, "--admin-tls-names-file needs --admin-tls-client-ca", "--admin-tls-names-file", names)
	rewrite(t, names, "server root\n")
	wantStartError(t, 2, "line 1: write a certificate's name", args...)
}

func TestCertificateNearItsEnd(t *testing.T) {
	t.Parallel()
	ca, web := harness.NewCA(t), harness.Addr(t)
	files := newTLSFiles(t, ca)
	replace := func(left time.Duration) int64 {
		issued := ca.IssueEnding(t, "server", time.Now().Add(left))
		install(t, files.cert, issued.CertFile)
		install(t, files.key, issued.KeyFile)
		return issued.TLS.Leaf.NotAfter.Unix()
	}
	replace(time.Hour)
	n := startNode(t, "a", inSharedEtcd("--http", web, "--listen", "tls:"+harness.Addr(t), "--tls-cert", files.cert, "--tls-key", files.key, "--tls-client-ca", files.ca)...)
	n.awaitLog("a certificate expires soon; replace its file: file=" + files.cert)

	for _, c := range []struct {
		left     time.Duration
		finding  string
		expiring int
	}{{time.Hour, "SEVERITY_WARNING", 1}, {-time.Hour, "SEVERITY_ERROR", 1}, {20 * time.Hour, "", 0}} {
		end, found := replace(c.left), ""
		for _, f := range call(t, n.api.Diagnose, &adminv1.DiagnoseRequest{}).Findings {
			if f.Check == "certificates" && f.Subject == "a" && strings.Contains(f.Problem, files.cert) {
				found += f.Severity.String()
			}
		}
		must.Be(t, fmt.Sprint("doctor, with ", c.left, " left"), found, c.finding)

		reply, err := http.Get("http://" + web + "/metrics")
		must.Succeed(t, err)
		page, err := io.ReadAll(reply.Body)
		reply.Body.Close()
		must.Succeed(t, err)
		for _, line := range []string{
			fmt.Sprintf("redcouch_certificates_expiring %d\n", c.expiring),
			fmt.Sprintf("redcouch_certificate_expiry_timestamp_seconds{file=%q} %g\n", files.cert, float64(end)),
		} {
			must.Be(t, "the metrics have "+line, strings.Contains(string(page), line), true)
		}
	}
}
