package control

import (
	"fmt"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// emptyEtcd removes all keys of the cluster that args, from inSharedEtcd, name.
func emptyEtcd(t *testing.T, args []string) {
	t.Helper()
	_, err := dialEtcd(t, sharedEtcd).Delete(patient(t), "/redcouch/"+args[3]+"/", clientv3.WithPrefix())
	must.Succeed(t, err)
}

func (n *node) stop() {
	n.t.Helper()
	must.Be(n.t, "exit code of "+n.Name, n.Stop(), 0)
}

func TestNewestSnapshotWins(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	nodes := startNodes(t, "ab", args...)
	newer, older := nodes[0], nodes[1]
	for _, name := range []string{"deleted", "rotated", "later-deleted"} {
		newer.addUser(name)
	}
	newer.set("max_connections", "100")
	older.stop()
	newer.deleteUser("deleted")
	newer.addUser("added")
	call(t, newer.api.SetPassword, &adminv1.SetPasswordRequest{Name: "rotated", Password: "new"})
	newer.set("auth_required", "true")
	newer.stop()
	emptyEtcd(t, args)

	older.Start()
	older.deleteUser("later-deleted")
	older.addUser("later-added")
	older.set("max_connections", "200")
	newer.Start()
	older.awaitRevision(3)
	for _, n := range nodes {
		must.Be(t, "users", n.userNames(), "added later-added rotated")
		must.Be(t, "the deleted user", n.login("deleted", password("deleted")), loginFailed)
		must.Be(t, "the new password", n.login("rotated", "new"), stored)
		must.Be(t, "without a login", n.get("k"), loginNeeded)
		must.Be(t, "the later change", n.setting("max_connections"), "200")
	}
}

func TestUsersOutliveAChangeThroughANewNode(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	old := startNode(t, "old", args...)
	old.addUser("ann")
	old.set("auth_required", "true")
	old.stop()
	emptyEtcd(t, args)

	fresh := startNode(t, "fresh", args...)
	must.Be(t, "on the new node, without a login", fresh.get("k"), loginNeeded)
	fresh.set("max_connections", "100")
	old.Start()
	for _, n := range []*node{old, fresh} {
		n.session("ann")
		n.awaitRevision(2)
		must.Be(t, "without a login", n.get("k"), loginNeeded)
		must.Be(t, "the change", n.setting("max_connections"), "100")
	}
}

func TestMovedNodeBringsNoUsersIntoAnotherCluster(t *testing.T) {
	t.Parallel()
	lone := startNode(t, "lone", "--cluster", clusterName())
	lone.addUser("stranger")
	name := lone.status().Cluster
	lone.stop()
	args := []string{"--etcd", sharedEtcd.Addr, "--cluster", name}
	startNode(t, "a", args...).addUser("ann")
	must.Be(t, "users", startNode(t, "lone", append(args, "--data-dir", lone.DataDir)...).userNames(), "ann")
}

func TestEmptiedEtcdIsRefilledWithLargeUsers(t *testing.T) {
	t.Parallel()
	const users = 111
	args := inSharedEtcd()
	a := startNode(t, "a", args...)
	var namespaces []string
	for i := range 256 {
		namespaces = append(namespaces, fmt.Sprintf("%03d%s", i, strings.Repeat("n", 97)))
	}
	for i := range users {
		call(t, a.api.CreateUser, &adminv1.CreateUserRequest{Name: fmt.Sprint("u", i), Password: "p", Namespaces: namespaces})
	}
	emptyEtcd(t, args)
	a.awaitLog("stored them again")
	must.Be(t, "users", startNode(t, "b", args...).status().Users, users)
}
