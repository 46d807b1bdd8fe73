// Package moving tests `rcctl migrate` on real gateways, etcd, Redis and memcached.
// The histories of moves under load are checked in package faults.
package moving

import (
	"context"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// The tests that do not break etcd share this one, each as a cluster of its own.
var sharedEtcd *harness.Etcd

func TestMain(m *testing.M) {
	var scope harness.Scope
	sharedEtcd = harness.StartEtcd(&scope)
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

func contains(t *testing.T, text string, words ...string) {
	t.Helper()
	must.Succeed(t, lacks(text, words))
}

func lacks(text string, words []string) error {
	for _, word := range words {
		if !strings.Contains(text, word) {
			return fmt.Errorf("no %q in:\n%s", word, text)
		}
	}
	return nil
}

// pool is old servers, and a client that places keys as gomemcache does.
type pool struct {
	servers []*harness.Memcached
	conns   []*gatewaytest.Conn
	url     string
}

// startPool fills the pool with the keys key0 to key199, whose value is "old".
func startPool(t *testing.T, size int) *pool {
	p := &pool{}
	var addrs []string
	for range size {
		p.servers = append(p.servers, harness.StartMemcached(t, "-t", "1"))
	}
	// In ascending order, the keys would also fit twemproxy's modula, which sorts its servers.
	slices.SortFunc(p.servers, func(a, b *harness.Memcached) int { return strings.Compare(b.Addr, a.Addr) })
	for _, m := range p.servers {
		p.conns, addrs = append(p.conns, gatewaytest.Dial(t, m.Addr)), append(addrs, m.Addr)
	}
	p.url = "memcached://" + strings.Join(addrs, ",")
	for i := range 200 {
		p.home(key(i)).Set(key(i), "old")
	}
	return p
}

func key(i int) string { return fmt.Sprint("key", i) }

func (p *pool) place(key string) int { return int(crc32.ChecksumIEEE([]byte(key))) % len(p.servers) }

func (p *pool) home(key string) *gatewaytest.Conn { return p.conns[p.place(key)] }

// keysOn lists the first keys that belong on a server.
func (p *pool) keysOn(server int) (keys []string) {
	for i := range 200 {
		if p.place(key(i)) == server {
			keys = append(keys, key(i))
		}
	}
	return keys
}

// node is a gateway with an operator before it.
type node struct {
	*harness.Gateway
	t    *testing.T
	http string
}

// newCluster gives the flags of a new cluster with a Redis of its own.
func newCluster(t *testing.T, etcd *harness.Etcd) []string {
	return []string{"--etcd", etcd.Addr, "--cluster", rand.Text(), "--redis", harness.StartRedis(t).URL(), "--drain-timeout", "10ms"}
}

func startNode(t *testing.T, name string, args ...string) *node {
	http := harness.Addr(t)
	n := &node{harness.NewGateway(t, slices.Concat([]string{"--node", name, "--http", http}, args)...), t, http}
	n.Env = append(n.Env, "REDCOUCH_BACKEND_TIMEOUT=1m") // A busy machine does not reach it.
	n.Start()
	return n
}

func (n *node) dial() *gatewaytest.Conn { return gatewaytest.Dial(n.t, n.Addr) }

func (n *node) command(line string) *exec.Cmd {
	rcctl := harness.RcctlBinary(n.t)
	ctx, cancel := context.WithTimeout(n.t.Context(), harness.Patience)
	n.t.Cleanup(cancel)
	return exec.CommandContext(ctx, rcctl,
		append([]string{"--admin", n.Admin, "--server", n.Addr, "--request-timeout", harness.Patience.String()}, strings.Fields(line)...)...)
}

// try returns both outputs of rcctl.
func (n *node) try(line string) (string, error) {
	out, err := n.command(line).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("rcctl %s: %w: %s", line, err, out)
	}
	return string(out), err
}

// do runs a command that must succeed, and print words.
func (n *node) do(line string, words ...string) string {
	n.t.Helper()
	out, err := n.try(line)
	must.Succeed(n.t, err)
	contains(n.t, out, words...)
	return out
}

// refuses runs a command that must fail, and print words.
func (n *node) refuses(line string, words ...string) {
	n.t.Helper()
	out, err := n.try(line)
	if err == nil {
		n.t.Fatalf("rcctl %s succeeded: %s", line, out)
	}
	contains(n.t, out, words...)
}

// await repeats a command until it succeeds and prints words.
func (n *node) await(line string, words ...string) {
	n.t.Helper()
	harness.Eventually(n.t, "rcctl "+line, func() error {
		out, err := n.try(line)
		if err != nil {
			return err
		}
		return lacks(out, words)
	})
}

func (n *node) awaitMetrics(lines ...string) {
	n.t.Helper()
	harness.Eventually(n.t, "the metrics of "+n.Name, func() error {
		reply, err := http.Get("http://" + n.http + "/metrics")
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		page, err := io.ReadAll(reply.Body)
		if err != nil {
			return err
		}
		return lacks(string(page), lines)
	})
}

func misses(c *gatewaytest.Conn, key string) { c.Expect("get "+key+"\r\n", "END\r\n") }

// chatter has a client read until the function that it returns is called.
func chatter(t *testing.T, addr string) (stop func()) {
	c, done := gatewaytest.Dial(t, addr), make(chan struct{})
	misses(c, "absent")
	go func() {
		defer close(done)
		for err := error(nil); err == nil; time.Sleep(time.Millisecond) {
			if _, err = io.WriteString(c, "get absent\r\n"); err == nil {
				_, err = c.In.ReadString('\n')
			}
		}
	}()
	return func() {
		_ = c.Close()
		<-done
	}
}
