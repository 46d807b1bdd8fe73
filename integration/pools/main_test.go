// Package pools tests, with real gateways, which Redis each namespace is served
// from, and by whom.
package pools

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// Each test has clusters of its own in this etcd.
var sharedEtcd *harness.Etcd

func TestMain(m *testing.M) {
	var scope harness.Scope
	sharedEtcd = harness.StartEtcd(&scope)
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

// cluster is the flags that make a node a member.
type cluster struct {
	name  string
	flags []string
}

func newCluster(name string) cluster {
	name += "-" + rand.Text()[:6]
	return cluster{name, []string{"--etcd", sharedEtcd.Addr, "--cluster", name}}
}

type node struct {
	*harness.Gateway
	t    *testing.T
	http string
}

func (c cluster) start(t *testing.T, name string, args ...string) *node {
	t.Helper()
	web := harness.Addr(t)
	return &node{harness.StartGateway(t, slices.Concat(c.flags, []string{"--node", name, "--http", web, "--drain-timeout", "10ms"}, args)...), t, web}
}

// restart stops n, and starts it with one word of its flags replaced.
func (n *node) restart(old, replacement string) {
	n.t.Helper()
	n.Stop()
	n.Args[slices.Index(n.Args, old)] = replacement
	n.Start()
}

func (n *node) dial() *gatewaytest.Conn { return gatewaytest.Dial(n.t, n.Addr) }

// ask returns the first line of the reply, on a new connection to addr.
func ask(t *testing.T, addr, request string) string {
	t.Helper()
	c := gatewaytest.Dial(t, addr)
	defer c.Close()
	c.Send(request + "\r\n")
	return strings.TrimSpace(c.Line())
}

func (n *node) ask(request string) string { return ask(n.t, n.Addr, request) }

func (n *node) rcctl(args ...string) string {
	n.t.Helper()
	return n.Rcctl(n.t, "", args...)
}

// try returns all that rcctl prints, whether or not it succeeds.
func (n *node) try(args ...string) string {
	out, err := exec.CommandContext(n.t.Context(), harness.RcctlBinary(n.t), append([]string{"--admin", n.Admin, "--server", n.Addr}, args...)...).CombinedOutput()
	return fmt.Sprintf("%s(error: %v)", out, err)
}

func (n *node) page(path string) string {
	n.t.Helper()
	reply, err := http.Get("http://" + n.http + path)
	must.Succeed(n.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	must.Succeed(n.t, err)
	return fmt.Sprint(reply.StatusCode, " ", string(body))
}

// discovered lists the ports that auto-discovery gives at addr.
func discovered(t *testing.T, addr string) string {
	t.Helper()
	c := gatewaytest.Dial(t, addr)
	defer c.Close()
	var ports []string
	for word := range strings.FieldsSeq(c.Exchange("config get cluster\r\n")) {
		if parts := strings.Split(word, "|"); len(parts) == 3 {
			ports = append(ports, parts[2])
		}
	}
	return "[" + strings.Join(ports, " ") + "]"
}

func portsOf(addrs ...string) string {
	for i := range addrs {
		addrs[i] = harness.Port(addrs[i])
	}
	return fmt.Sprint(addrs)
}

func lacks(text string, words ...string) error {
	for _, word := range words {
		if !strings.Contains(text, word) {
			return fmt.Errorf("no %q in:\n%s", word, text)
		}
	}
	return nil
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	must.Succeed(t, lacks(text, words...))
}

func await(t *testing.T, read func() string, words ...string) {
	t.Helper()
	harness.Eventually(t, strings.Join(words, " and "), func() error { return lacks(read(), words...) })
}

func (n *node) await(request string, words ...string) {
	n.t.Helper()
	await(n.t, func() string { return n.ask(request) }, words...)
}

func (n *node) awaitDoctor(words ...string) {
	n.t.Helper()
	await(n.t, func() string { return n.try("doctor") }, words...)
}
