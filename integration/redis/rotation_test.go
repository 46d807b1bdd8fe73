package redis_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// install replaces a file as a sidecar does.
func install(t *testing.T, path, content string) {
	t.Helper()
	must.Succeed(t, os.WriteFile(path+".new", []byte(content), 0o600))
	must.Succeed(t, os.Rename(path+".new", path))
}

func contents(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must.Succeed(t, err)
	return string(content)
}

func TestCredentialsRotate(t *testing.T) {
	t.Parallel()
	dir, addr, ca := t.TempDir(), harness.Addr(t), harness.NewCA(t)
	file := func(name string) string { return filepath.Join(dir, name) }
	certify := func(ca *harness.CA) (server harness.Cert) {
		client := ca.Issue(t, "gateway")
		install(t, file("ca"), contents(t, ca.CertFile))
		install(t, file("cert"), contents(t, client.CertFile))
		install(t, file("key"), contents(t, client.KeyFile))
		return ca.Issue(t, "redis")
	}
	cert := certify(ca)
	server := harness.StartRedis(t, "--tls-port", harness.Port(addr), "--tls-ca-cert-file", ca.CertFile,
		"--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile)
	command(t, server, "ACL", "SETUSER", "app", "on", ">first-token", "~*", "+@all")
	install(t, file("password"), "first-token\n")
	g := harness.StartGateway(t, "--redis", "rediss://"+addr, "--redis-user", "app", "--redis-password-file", file("password"),
		"--redis-tls-ca", file("ca"), "--redis-tls-cert", file("cert"), "--redis-tls-key", file("key"))
	g.Rcctl(t, "", "config", "set", "backend_timeout", "30s")
	shows(t, reply(t, g, "set n 0 0 1\r\n0\r\n"), "^STORED")

	c, count := gatewaytest.Dial(t, g.Addr), 0
	serves := func() {
		t.Helper()
		// The read comes first, since a write on a connection that is being killed
		// has an unknown outcome.
		c.Has("n", strconv.Itoa(count))
		count++
		c.Expect("incr n 1\r\n", strconv.Itoa(count)+"\r\n")
	}
	servesAnew := func() {
		t.Helper()
		command(t, server, "CLIENT", "KILL", "USER", "app")
		serves()
		c.Expect("set other 0 0 0\r\n\r\n", "STORED\r\n")
		shows(t, rcctl(t, g, "status"), `^Store: .*\(ok\)$`)
	}

	// The open link logs in again, and stays open.
	// Redis lists only a link's last command, and an idle link soon sends PING.
	// The gateway's other connections run scripts too, but none gets an item.
	clients := func() string { return server.Client.ClientList(t.Context()).Val() }
	listed := shows(t, func() string { c.Has("n", "0"); return clients() }, `cmd=get `)
	link := regexp.MustCompile(`( addr=\S+).*cmd=get `).FindStringSubmatch(listed)[1]
	command(t, server, "ACL", "SETUSER", "app", ">second-token")
	install(t, file("password"), "second-token\n")
	shows(t, clients, link+` .*cmd=auth`)
	command(t, server, "ACL", "SETUSER", "app", "<first-token")
	serves()
	servesAnew()

	// A file that is ahead of Redis, or half written, locks nobody out.
	for _, content := range []string{"third-token\n", ""} {
		install(t, file("password"), content)
		servesAnew()
	}
	install(t, file("password"), "third-token\n")
	command(t, server, "ACL", "SETUSER", "app", ">third-token", "<second-token")
	servesAnew()

	ca = harness.NewCA(t)
	cert = certify(ca)
	command(t, server, "CONFIG", "SET", "tls-ca-cert-file", ca.CertFile, "tls-cert-file", cert.CertFile, "tls-key-file", cert.KeyFile)
	servesAnew()
	c.Expect("flush_all\r\n", "OK\r\n")
	must.Be(t, "whether a password is logged", strings.Contains(g.Log(), "-token"), false)
}
