package control

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestKilledNodeLeavesAndReturns(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	nodes := startNodes(t, "ab", args...)
	a, b := nodes[0], nodes[1]
	version := awaitMembership(t, a, b)

	b.Kill()
	a.awaitNodes("a:serving b:silent")
	a.awaitNodes("a:serving")
	version = rose(t, version, awaitMembership(t, a))
	b.Start()
	version = rose(t, version, awaitMembership(t, a, b))

	// The same name on other ports and a new folder has to outwait the lease.
	b.Kill()
	moved := startNode(t, "b", args...)
	rose(t, version, awaitMembership(t, a, moved))
}

func TestRestartedNodeTakesItsNameAtOnce(t *testing.T) {
	t.Parallel()
	n := startNode(t, "a", inSharedEtcd()...)
	etcd, key := dialEtcd(t, sharedEtcd), "/redcouch/"+n.status().Cluster+"/v1/nodes/a"
	for _, lose := range []string{"nothing", "its data folder"} {
		// Keeping the old lease alive shows that the node does not wait for its end.
		lease := clientv3.LeaseID(call(t, etcd.Get, key).Kvs[0].Lease)
		_, err := etcd.KeepAlive(t.Context(), lease)
		must.Succeed(t, err)
		if n.Kill(); lose != "nothing" {
			must.Succeed(t, os.RemoveAll(n.DataDir))
		}
		n.Start()
		await(t, "its name, having lost "+lose, true, func() bool { return clientv3.LeaseID(call(t, etcd.Get, key).Kvs[0].Lease) != lease })
	}
}

func TestTwoNodesWithOneName(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	first, witness := startNode(t, "a", args...), startNode(t, "b", args...)

	second := newNode(t, "a", args...)
	second.Launch()
	must.Be(t, "exit code", second.Wait(), 1)
	second.awaitLog(fmt.Sprintf("gateway: --node a: a live node at %s (admin %s) has this name", first.Addr, first.Admin))

	// A copied data folder passes for a restart, so this one does start.
	must.Succeed(t, os.RemoveAll(second.DataDir))
	must.Succeed(t, os.CopyFS(second.DataDir, os.DirFS(first.DataDir)))
	second.Start()
	witness.awaitWarning("two live nodes are named a; the one at " + first.Addr)
	awaitMembership(t, second, witness)

	must.Be(t, "exit code", second.Stop(), 0)
	awaitMembership(t, first, witness)
	await(t, "no warning", 0, func() int { return len(witness.status().Warnings) })
}

func TestAdminAddressThatLeadsElsewhere(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	a := startNode(t, "a", args...)
	// So it looks when nodes on two machines both keep --admin on loopback.
	startNode(t, "b", append(args, "--admin-advertise", a.Admin)...)
	a.awaitNodes("a:serving b:silent")
	must.Be(t, "the cause", strings.Contains(a.status().Nodes[1].Error, "--admin-advertise"), true)
}

func TestEmbeddedEtcdSurvivesKill(t *testing.T) {
	t.Parallel()
	n := startNode(t, "a")
	version := awaitMembership(t, n)
	n.addUser("ann")
	n.set("auth_required", "true")
	n.set("log_level", "error")
	must.Be(t, "embedded", n.status().Etcd.Embedded, true)
	for path, want := range map[string]string{".": "drwx------", "etcd": "drwx------", "snapshot.json": "-rw-------"} {
		info, err := os.Stat(filepath.Join(n.DataDir, path))
		must.Succeed(t, err)
		must.Be(t, "the mode of "+path, info.Mode().String(), want)
	}

	n.Kill()
	must.Succeed(t, os.Remove(filepath.Join(n.DataDir, "snapshot.json"))) // It must all come from etcd.
	n.Start()
	must.Be(t, "without a login", n.get("k"), loginNeeded)
	after, _ := n.session("ann").discover(t)
	must.Be(t, "the version fell", after < version, false)
	must.Be(t, "history", len(call(t, n.api.ListConfigRevisions, &adminv1.ListConfigRevisionsRequest{}).Revisions), 2)
	n.awaitNodes("a:serving")
	must.Be(t, "exit code", n.Stop(), 0)
	must.Be(t, "lines logged", strings.Count(n.Log(), "\n"), 1)

	t.Log("without etcd's folder, the snapshot refills it")
	must.Succeed(t, os.RemoveAll(filepath.Join(n.DataDir, "etcd")))
	n.Start()
	must.Be(t, "without a login", n.get("k"), loginNeeded)
	n.session("ann")
	must.Be(t, "the next revision", n.set("idle_timeout", "1h"), 3)
}
