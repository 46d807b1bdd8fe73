package control

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// join writes the contents of several files to one, at one stroke.
func join(t *testing.T, to string, files ...string) {
	var all []byte
	for _, file := range files {
		data, err := os.ReadFile(file)
		must.Succeed(t, err)
		all = append(all, data...)
	}
	rewrite(t, to, string(all))
}

// showWhole keeps a new certificate and its key in f.cert, for a program that would
// fail if it found one replaced and the other not yet.
func (f tlsFiles) showWhole(t *testing.T, ca *harness.CA) {
	issued := ca.Issue(t, "server")
	join(t, f.cert, issued.CertFile, issued.KeyFile)
}

// guardedNode has a file of its own for each secret.
type guardedNode struct {
	*node
	secure                              string              // its tls: listener
	files                               map[string]tlsFiles // by the start of their flags
	tokens, etcdPassword, redisPassword string
}

// application is what a client is configured with.
type application struct {
	tls      *tls.Config
	password string
}

func (n guardedNode) connect(app *application) (*client, error) {
	conn, err := net.Dial("tcp", n.secure)
	if err != nil {
		return nil, err
	}
	config := app.tls.Clone()
	config.ServerName = "127.0.0.1"
	c := &client{gatewaytest.Borrow(n.t, tls.Client(conn, config))}
	if reply := c.login("shop", app.password); reply != stored {
		c.Close()
		return nil, fmt.Errorf("a login on %s: %s", n.Name, reply)
	}
	return c, nil
}

// TestEverySecretRotatesUnderLoad follows "Rotating secrets" in docs/security.md,
// for all secrets at once and one node after another.
func TestEverySecretRotatesUnderLoad(t *testing.T) {
	t.Parallel()
	old, fresh, ctx := harness.NewCA(t), harness.NewCA(t), t.Context()
	done := func(_ any, err error) { t.Helper(); must.Succeed(t, err) }

	// etcd reads its authorities only when it starts.
	etcdFiles := newTLSFiles(t, old)
	etcdFiles.showWhole(t, old)
	join(t, etcdFiles.ca, old.CertFile, fresh.CertFile)
	etcd := harness.StartEtcd(t, "--bcrypt-cost", "4", "--cert-file", etcdFiles.cert, "--key-file", etcdFiles.cert, "--trusted-ca-file", etcdFiles.ca, "--client-cert-auth")
	asRoot := trusting(t, old, nil)
	asRoot.Certificates = append(asRoot.Certificates, old.Issue(t, "root").TLS)
	root, err := clientv3.New(clientv3.Config{Endpoints: []string{"https://" + etcd.Addr}, TLS: asRoot, Logger: zap.NewNop()})
	must.Succeed(t, err)
	defer root.Close()
	for _, name := range []string{"root", "gateway"} {
		done(root.UserAdd(patient(t), name, "secret-etcd-1"))
		done(root.UserGrantRole(patient(t), name, "root"))
	}
	done(root.AuthEnable(patient(t)))

	redisAddr, redisCert := harness.Addr(t), old.Issue(t, "redis")
	redis := harness.StartRedis(t, "--tls-port", harness.Port(redisAddr), "--tls-ca-cert-file", old.CertFile,
		"--tls-cert-file", redisCert.CertFile, "--tls-key-file", redisCert.KeyFile)
	tellRedis := func(command string) {
		var args []any
		for word := range strings.FieldsSeq(command) {
			args = append(args, word)
		}
		done(redis.Client.Do(ctx, args...).Result())
	}
	tellRedis("acl setuser gateway on >secret-redis-1 ~* &* +@all")

	tokens := func(generations ...int) (lines string) {
		for _, g := range generations {
			lines += fmt.Sprintf("nodes admin secret-nodes-%d\nann admin secret-ann-%[1]d\n", g)
		}
		return lines
	}
	start := func(name string, ca *harness.CA, generation int) guardedNode {
		n := guardedNode{
			secure: harness.Addr(t), files: map[string]tlsFiles{}, tokens: secretFile(t, tokens(generation)),
			etcdPassword: secretFile(t, fmt.Sprint("secret-etcd-", generation)), redisPassword: secretFile(t, fmt.Sprint("secret-redis-", generation)),
		}
		args := []string{
			"--listen", "tls:" + n.secure, "--admin-token-file", n.tokens,
			"--etcd", "https://" + etcd.Addr, "--etcd-user", "gateway", "--etcd-password-file", n.etcdPassword,
			"--redis", "rediss://" + redisAddr, "--redis-user", "gateway", "--redis-password-file", n.redisPassword,
		}
		for prefix, caFlag := range map[string]string{"--tls": "-client-ca", "--admin-tls": "-client-ca", "--etcd-tls": "-ca", "--redis-tls": "-ca"} {
			f := newTLSFiles(t, ca)
			n.files[prefix], args = f, append(args, prefix+"-cert", f.cert, prefix+"-key", f.key, prefix+caFlag, f.ca)
		}
		n.node = newNode(t, name, args...)
		n.Env = append(n.Env, "REDCOUCH_AUTH_REQUIRED=true", "REDCOUCH_BACKEND_TIMEOUT="+harness.Patience.String())
		n.Start()
		return n
	}
	nodes := []guardedNode{start("a", old, 1), start("b", old, 1)}

	annFiles, annToken, program := newTLSFiles(t, old), secretFile(t, "secret-ann-1"), harness.RcctlBinary(t)
	annFiles.showWhole(t, old)
	rcctl := func(n guardedNode, stdin, line string) error {
		cmd := exec.Command(program, slices.Concat(strings.Fields(line), []string{
			"--admin", n.Admin, "--admin-token-file", annToken, "--request-timeout", harness.Patience.String(),
			"--admin-tls-cert", annFiles.cert, "--admin-tls-key", annFiles.cert, "--admin-tls-ca", annFiles.ca,
		})...)
		cmd.Stdin, cmd.Env = strings.NewReader(stdin), []string{"GORACE=atexit_sleep_ms=0"}
		// A node that another cannot call shows only as a warning.
		if out, err := cmd.CombinedOutput(); err != nil || line == "stats" && strings.Contains(string(out), "warning") {
			return fmt.Errorf("rcctl %s through %s: %s(%s)", line, n.Name, out, cmd.ProcessState)
		}
		return nil
	}
	var app atomic.Pointer[application]
	configure := func(next application) {
		for _, n := range nodes {
			harness.Eventually(t, "a login on "+n.Name, func() error {
				c, err := n.connect(&next)
				if err == nil {
					c.Close()
				}
				return err
			})
		}
		app.Store(&next)
	}
	must.Succeed(t, rcctl(nodes[0], "secret-shop-1", "user add shop --password-stdin"))
	configure(application{trusting(t, old, old), "secret-shop-1"})

	// A write in flight on a connection that drops has an unknown outcome. So
	// writes and changes wait while the test cuts connections. Reads go on.
	var cutting sync.RWMutex
	load := &workload{t: t}
	defer load.stop()
	for _, n := range nodes {
		kept, err := n.connect(app.Load())
		must.Succeed(t, err)
		t.Cleanup(func() { kept.Close() })
		load.repeat(func(int64) error {
			if reply := kept.get("absent"); reply != miss {
				return fmt.Errorf("a get on an old connection to %s: %s", n.Name, reply)
			}
			return nil
		})
		load.repeat(func(round int64) error {
			cutting.RLock()
			defer cutting.RUnlock()
			c, err := n.connect(app.Load())
			if err != nil {
				return err
			}
			defer c.Close()
			value := fmt.Sprint(round)
			if set, got := c.set(n.Name, value), c.get(n.Name); set != stored || got != value {
				return fmt.Errorf("a set and a get of %s on %s: %s, %s", value, n.Name, set, got)
			}
			return nil
		})
		load.repeat(func(round int64) error {
			cutting.RLock()
			defer cutting.RUnlock()
			return rcctl(n, "", []string{"stats", fmt.Sprint("config set max_connections ", 1000+round)}[round%2])
		})
	}
	load.survives("the start")

	// Everyone accepts both the old and the new.
	both := secretFile(t, "")
	join(t, both, old.CertFile, fresh.CertFile)
	install(t, annFiles.ca, both)
	tellRedis("config set tls-ca-cert-file " + both)
	tellRedis("acl setuser gateway >secret-redis-2")
	must.Succeed(t, rcctl(nodes[0], "secret-shop-2", "user passwd shop --password-stdin --overlap 1h"))
	for _, n := range nodes {
		rewrite(t, n.tokens, tokens(1, 2))
		for _, f := range n.files {
			install(t, f.ca, both)
		}
		load.survives(n.Name + " accepts both")
	}

	// Everyone shows the new.
	either := trusting(t, old, fresh)
	either.RootCAs = old.Pool.Clone()
	either.RootCAs.AddCert(fresh.TLS.Leaf)
	configure(application{either, "secret-shop-2"})
	rewrite(t, annToken, "secret-ann-2")
	annFiles.showWhole(t, fresh)
	etcdFiles.showWhole(t, fresh)
	redisCert = fresh.Issue(t, "redis")
	tellRedis("config set tls-cert-file " + redisCert.CertFile + " tls-key-file " + redisCert.KeyFile)
	load.survives("the callers and the servers show the new")
	for _, n := range nodes {
		rewrite(t, n.redisPassword, "secret-redis-2")
		rewrite(t, n.etcdPassword, "secret-etcd-2")
		for _, f := range n.files {
			issued := fresh.Issue(t, "server")
			install(t, f.cert, issued.CertFile)
			install(t, f.key, issued.KeyFile)
		}
		load.survives(n.Name + " shows the new")
	}
	// Setting the old password again ends the nodes' logins, as a restart of etcd does.
	done(root.UserChangePassword(patient(t), "gateway", "secret-etcd-1"))
	load.survives("the nodes log in while only their files have etcd's new password")

	// Nobody accepts the old.
	done(root.UserChangePassword(patient(t), "gateway", "secret-etcd-2"))
	tellRedis("acl setuser gateway <secret-redis-1")
	tellRedis("config set tls-ca-cert-file " + fresh.CertFile)
	install(t, annFiles.ca, fresh.CertFile)
	configure(application{trusting(t, fresh, fresh), "secret-shop-2"})
	must.Succeed(t, rcctl(nodes[1], "secret-shop-2", "user passwd shop --password-stdin"))
	for _, n := range nodes {
		rewrite(t, n.tokens, tokens(2))
		for _, f := range n.files {
			install(t, f.ca, fresh.CertFile)
		}
		load.survives(n.Name + " accepts only the new")
	}

	// An open connection proves nothing, so each link is made anew.
	func() {
		cutting.Lock()
		defer cutting.Unlock()
		tellRedis("client kill user gateway")
		etcd.Kill()
		install(t, etcdFiles.ca, fresh.CertFile)
		etcd.Start()
		for _, n := range nodes {
			harness.Eventually(t, n.Name+" is back in etcd", func() error { return rcctl(n, "", "config set idle_timeout 1h") })
		}
	}()
	newcomer := start("c", fresh, 2)
	load.survives("the links are made anew")
	load.stop()
	must.Succeed(t, rcctl(newcomer, "", "stats"))

	for _, n := range nodes {
		for what, stale := range map[string]application{
			"certificate": {trusting(t, fresh, old), "secret-shop-2"}, "password": {trusting(t, fresh, fresh), "secret-shop-1"},
		} {
			_, err := n.connect(&stale)
			must.Be(t, "the old "+what+" is refused", err != nil, true)
		}
		must.Be(t, "a secret is logged", strings.Contains(n.Log(), "secret-"), false)
	}
	rewrite(t, annToken, "secret-ann-1")
	must.Be(t, "the old token is refused", strings.Contains(fmt.Sprint(rcctl(nodes[0], "", "status")), "wants its admin token"), true)
}
