package control

import (
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestApplicationsCertificateIsNoAdmins(t *testing.T) {
	t.Parallel()
	ca := harness.NewCA(t)
	admin, clients := newTLSFiles(t, ca), newTLSFiles(t, ca)
	args := []string{
		"--admin-tls-cert", admin.cert, "--admin-tls-key", admin.key, "--admin-tls-client-ca", admin.ca,
		"--listen", "tls:" + harness.Addr(t), "--tls-cert", clients.cert, "--tls-key", clients.key, "--tls-client-ca", clients.ca,
	}
	wantStartError(t, 2, "list the admins and the nodes in --admin-tls-names-file", args...)
	startNode(t, "a", slices.Concat(args, []string{"--admin-tls-names-file", secretFile(t, "server admin")})...).stop()

	t.Log("the clients' authority is another, and is later replaced by the admins'")
	clients.rotate(t, harness.NewCA(t))
	api := adminv1.NewAdminServiceClient(dialAdmin(t, startNode(t, "a", args...).Admin, credentials.NewTLS(trusting(t, ca, ca))))
	call(t, api.GetConfig, &adminv1.GetConfigRequest{})
	clients.rotate(t, ca)
	refused(t, codes.PermissionDenied, "--admin-tls-names-file", api.GetConfig, &adminv1.GetConfigRequest{})
}
