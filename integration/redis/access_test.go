package redis_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// converse sends requests on a new connection, and returns all their replies.
func converse(t *testing.T, g *harness.Gateway, requests string) string {
	t.Helper()
	return gatewaytest.Dial(t, g.Addr).Exchange(requests)
}

func TestSentinel(t *testing.T) {
	t.Parallel()
	sentinel := harness.StartSentinel(t)
	g := harness.StartGateway(t, "--redis", sentinel.Watcher.URL())
	exercise(t, g)
	must.Be(t, "the reply", converse(t, g, "ms key 2\r\nhi\r\n"), "HD\r\n")
	must.Be(t, "the master's item", cli(t, sentinel.Master, "GETRANGE", "rc:key", "-2", "-1"), "hi")
}

func TestServerThatSpeaksOnlyRESP2(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t, "--rename-command", "HELLO", "", "--rename-command", "CLIENT", "", "--requirepass", "sesame")
	exercise(t, harness.StartGateway(t, "--redis", "redis://:sesame@"+server.Addr))
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	ca, addr := harness.NewCA(t), harness.Addr(t)
	server, client := ca.Issue(t, "redis"), ca.Issue(t, "gateway")
	harness.StartRedis(t, "--tls-port", harness.Port(addr), "--tls-ca-cert-file", ca.CertFile,
		"--tls-cert-file", server.CertFile, "--tls-key-file", server.KeyFile)
	exercise(t, harness.StartGateway(t, "--redis", "rediss://"+addr, "--redis-tls-ca", ca.CertFile,
		"--redis-tls-cert", client.CertFile, "--redis-tls-key", client.KeyFile))
}

func TestDocumentedACLIsEnough(t *testing.T) {
	t.Parallel()
	rule := strings.Fields(documented(t, "ACL SETUSER"))
	cluster := harness.StartCluster(t, 2)
	for _, node := range cluster.Masters {
		cli(t, node, rule...)
		cli(t, node, "ACL", "SETUSER", "default", "-@all", "+acl", "+cluster")
	}
	file := filepath.Join(t.TempDir(), "password")
	must.Succeed(t, os.WriteFile(file, []byte("PASSWORD\n"), 0o600))
	g := harness.StartGateway(t, "--redis", cluster.URL(), "--redis-user", "redcouch", "--redis-password-file", file)
	exercise(t, g)
	g.Rcctl(t, "", "config", "set", "value_encoding", "raw")
	exercise(t, g)

	// An operation that follows ASK needs one more command.
	from, to := cluster.Masters[0], cluster.Masters[1]
	slot := cli(t, from, "CLUSTER", "KEYSLOT", "{b}")
	cli(t, to, "CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.ID(from))
	cli(t, from, "CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.ID(to))
	must.Be(t, "the replies", converse(t, g, "ms {b} 1\r\nx\r\nmg {b} t\r\n"), "HD\r\nHD t-1\r\n")

	for _, node := range cluster.Masters {
		must.Be(t, "the log of denied commands", cli(t, node, "ACL", "LOG"), "")
	}
	if strings.Contains(g.Log(), "PASSWORD") {
		t.Error("the password is in the gateway's log")
	}
}
