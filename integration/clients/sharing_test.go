//go:build clients

package clients

import (
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// bridge is two gateways before a Redis that applications can also reach.
type bridge struct {
	target
	gateways []*harness.Gateway
}

func startBridge(t *testing.T) bridge {
	redis, etcd := harness.StartRedis(t), harness.StartEtcd(t)
	var b bridge
	for range 2 {
		b.gateways = append(b.gateways, harness.StartGateway(t, "--redis", redis.URL(), "--etcd", etcd.Addr))
	}
	b.target = target{servers: []string{b.gateways[1].Addr}, env: []string{"REDIS=" + redis.Addr}}
	b.rcctl(t, "config set backend_timeout 30s")
	return b
}

func (b bridge) rcctl(t *testing.T, line string) string {
	return b.gateways[0].Rcctl(t, "", strings.Fields(line)...)
}

// app runs a script of testdata/sharing, and returns its last line.
func (b bridge) app(t *testing.T, line string) string {
	words := strings.Fields(line)
	return b.run(t, filepath.Join("testdata", "sharing", words[0]), words[1:]...)
}

func (b bridge) prints(t *testing.T, line, want string) {
	t.Helper()
	if got := b.app(t, line); got != want {
		t.Fatalf("%s prints %q, want %q", line, got, want)
	}
}

// during runs scripts at once, and beside them rcctl's commands in turn.
func (b bridge) during(t *testing.T, scripts []string, commands ...string) {
	var running sync.WaitGroup
	for _, line := range scripts {
		running.Go(func() { t.Run(line, func(t *testing.T) { b.app(t, line) }) })
	}
	defer running.Wait()
	for _, line := range commands {
		b.rcctl(t, line)
	}
}

func TestSessionsAndACounterMoveOnToRedisClients(t *testing.T) {
	t.Parallel()
	b := startBridge(t)
	old := []string{"sessions.php memcached visit", "counter.js memcached 1000"}
	moved := []string{"sessions.php redis visit", "counter.js redis 1000"}

	b.app(t, "sessions.php memcached login")
	b.prints(t, "counter.js memcached 1", "1")
	b.during(t, old, "share add --preset php-session", "share add rlflx: --preset counter")

	b.during(t, append(old, moved...))
	for _, backend := range []string{"memcached", "redis"} {
		b.prints(t, "sessions.php "+backend+" count", "300 300 300 300")
		b.prints(t, "counter.js "+backend+" 0", "3001")
	}
	b.app(t, "sessions.php memcached logout 0")
	b.app(t, "sessions.php redis logout 1")
	b.prints(t, "sessions.php redis count", "- - 300 300")
	b.prints(t, "sessions.php memcached count", "- - 300 300")
	// None of these applications has a connection open any more.
	if clients := b.rcctl(t, "clients --since 1h"); !strings.Contains(clients, "memc.sess.key.") || !strings.Contains(clients, "rlflx:") {
		t.Errorf("rcctl clients does not name both applications:\n%s", clients)
	}

	for _, g := range b.gateways {
		g.Stop()
	}
	b.during(t, moved)
	b.prints(t, "sessions.php redis count", "- - 400 400")
	b.prints(t, "counter.js redis 0", "4001")
}

func TestFrameworksShareByTheirPresets(t *testing.T) {
	t.Parallel()
	b := startBridge(t)
	for _, c := range []struct{ script, rule string }{
		{"django_cache.py", "--preset django"},
		{"rails.rb", "shop: --preset rails"},
		{"express.js", "--preset express-session"},
	} {
		t.Run(c.script, func(t *testing.T) {
			expect := func(backend, action, name, want string) {
				t.Helper()
				b.prints(t, fmt.Sprint(c.script, " ", backend, " ", action, " ", name), want)
			}
			expect("memcached", "write", "ann", "ann")
			b.rcctl(t, "share add "+c.rule)
			expect("redis", "read", "ann", "ann")
			expect("redis", "delete", "ann", "-")
			expect("memcached", "read", "ann", "-")
			expect("memcached", "write", "bob", "bob")
			expect("redis", "read", "bob", "bob")
			expect("redis", "write", "cat", "cat")
			expect("memcached", "read", "cat", "cat")
			b.rcctl(t, "share remove "+c.rule)
			expect("memcached", "read", "cat", "cat")
		})
	}
}
