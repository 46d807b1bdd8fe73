package control

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// keepWriting fails the test if c meets any error before the returned call.
func keepWriting(t *testing.T, c *client) (finish func()) {
	stop := make(chan struct{})
	var writing sync.WaitGroup
	writing.Go(func() {
		key := clusterName()
		for i := 0; ; i++ {
			value := fmt.Sprint(i)
			if got := c.set(key, value) + c.get(key); got != stored+value {
				t.Errorf("write %d under the fault: got %q", i, got)
				return
			}
			select {
			case <-stop:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	finish = sync.OnceFunc(func() { close(stop); writing.Wait() })
	t.Cleanup(finish)
	return finish
}

func TestEtcdStopped(t *testing.T) {
	t.Parallel()
	etcd, web := harness.StartEtcd(t), harness.Addr(t)
	args := []string{"--etcd", etcd.Addr, "--redis", harness.StartRedis(t).URL()}
	nodes := startNodes(t, "ab", args...)
	a, b := nodes[0], nodes[1]
	call(t, a.api.CreateUser, &adminv1.CreateUserRequest{Name: "flusher", Password: password("flusher"), MayFlush: true, Namespaces: []string{"own"}})
	a.addUser("ann")
	b.awaitRevision(a.set("auth_required", "true"))
	finish := keepWriting(t, a.session("ann"))

	etcd.Kill()
	fresh := newNode(t, "c", append(args, "--http", web)...)
	fresh.Launch()
	a.awaitEtcd(false)
	must.Be(t, "the cause", strings.Contains(a.status().Etcd.Error, "connection refused"), true)
	a.awaitNodes("a:serving b:serving")
	must.Be(t, "the settings in force", a.setting("auth_required"), "true")
	refused(t, codes.Unavailable, "etcd is unavailable", a.api.UpdateConfig, &update{Set: map[string]string{"auth_required": "false"}})
	wantStatus(t, a.drain(&adminv1.DrainRequest{Node: "a"}), codes.Unavailable, "--force")
	flusher := a.session("flusher")
	must.Be(t, "flush_all", flusher.ask("flush_all"), "OK")
	must.Be(t, "a delayed one fails", strings.HasPrefix(flusher.ask("flush_all 5"), "SERVER_ERROR"), true)

	t.Log("a node with a snapshot starts, and enforces logins")
	must.Be(t, "exit code", b.Stop(), 0)
	b.Start()
	must.Be(t, "without a login", b.get("k"), loginNeeded)
	must.Be(t, "a wrong password", b.login("ann", "wrong"), loginFailed)
	must.Be(t, "with a login", b.session("ann").set("k", "v"), stored)

	t.Log("a node without one serves nothing")
	fresh.awaitLog("serving nothing")
	must.Be(t, "listens", listens(fresh.Addr), false)
	must.Be(t, "healthz", httpStatus(web, "/healthz"), http.StatusOK)
	must.Be(t, "readyz", httpStatus(web, "/readyz"), http.StatusServiceUnavailable)
	refused(t, codes.Unavailable, "etcd", fresh.api.GetConfig, &adminv1.GetConfigRequest{})

	etcd.Start()
	fresh.WaitReady()
	must.Be(t, "without a login", fresh.get("k"), loginNeeded)
	a.awaitEtcd(true)
	a.awaitNodes("a:serving b:serving c:serving")
	revision := a.set("max_connections", "500")
	b.awaitRevision(revision)
	fresh.awaitRevision(revision)
	finish()
}

func TestEtcdSilentlyCutOffAndCompacted(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	wire, redis := harness.NewRelay(t), ownDatabase()
	a := startNode(t, "a", "--etcd", etcd.Addr, "--redis", redis)
	b := startNode(t, "b", "--etcd", wire.Forward(etcd.Addr), "--redis", redis)
	a.addUser("ann")
	doomed := b.session("ann")
	version := awaitMembership(t, a, b)
	finish := keepWriting(t, b.dial())

	wire.Cut()
	b.awaitEtcd(false)
	a.awaitNodes("a:serving")
	version = rose(t, version, awaitMembership(t, a))
	call(t, a.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "ann"})
	a.set("max_connections", "400")
	revision := a.set("max_connections", "500")
	client := dialEtcd(t, etcd)
	_, err := client.Compact(patient(t), call(t, client.Get, "any").Header.Revision, clientv3.WithCompactPhysical())
	must.Succeed(t, err)

	wire.Mend()
	b.awaitRevision(revision)
	must.Be(t, "a user deleted meanwhile", doomed.get("k"), closed)
	a.awaitNodes("a:serving b:serving")
	b.awaitLog("the lease in etcd was lost")
	rose(t, version, awaitMembership(t, a, b))
	finish()
}

func TestEtcdRestoredFromAnOlderBackup(t *testing.T) {
	t.Parallel()
	etcd, redis, backup := harness.StartEtcd(t), ownDatabase(), filepath.Join(harness.Dir(t), "backup")
	nodes := startNodes(t, "ab", "--etcd", etcd.Addr, "--redis", redis)
	a, b := nodes[0], nodes[1]
	finish := keepWriting(t, b.dial())
	a.addUser("old")
	a.addUser("deleted")
	a.set("max_connections", "100")
	replaceEtcdData(t, etcd, backup, etcd.DataDir)

	a.awaitEtcd(true)
	a.addUser("new")
	a.deleteUser("deleted")
	b.awaitRevision(a.set("max_connections", "200"))
	// These raise the version past what a clock could make up for.
	for range 30 {
		must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "a", Force: true}))
		a.undrain("a")
	}
	version := awaitMembership(t, a, b)

	replaceEtcdData(t, etcd, etcd.DataDir, backup)
	a.awaitRevision(1)
	b.awaitRevision(1)
	must.Be(t, "the user of the backup", b.login("old", password("old")), stored)
	must.Be(t, "users", b.userNames(), "old")
	await(t, "a higher version", true, func() bool { return awaitMembership(t, a, b) > version })
	b.awaitRevision(a.set("max_connections", "300"))
	version = awaitMembership(t, a, b)

	t.Log("an etcd that has lost everything gets it back from the nodes")
	replaceEtcdData(t, etcd, etcd.DataDir, "")
	client := dialEtcd(t, etcd)
	await(t, "the settings in etcd", 1, func() int64 { return call(t, client.Get, "/redcouch/default/v1/settings").Count })
	c := startNode(t, "c", "--etcd", etcd.Addr, "--redis", redis)
	must.Be(t, "a setting", c.setting("max_connections"), "300")
	must.Be(t, "users", c.status().Users, 1)
	c.session("old")
	rose(t, version, awaitMembership(t, a, b, c))
	finish()
}
