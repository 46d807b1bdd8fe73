package control

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// changeOften makes changes through each of nodes in turn. Every one must be
// stored, once.
func changeOften(t *testing.T, times int, nodes ...*node) {
	t.Helper()
	revision := call(t, nodes[0].api.GetConfig, &adminv1.GetConfigRequest{}).Revision
	for i := range times {
		n := nodes[i%len(nodes)]
		if name := clusterName(); i%3 == 0 {
			n.addUser(name)
			call(t, n.api.DeleteUser, &adminv1.DeleteUserRequest{Name: name})
		}
		revision++
		must.Be(t, "the revision", n.set("max_connections", fmt.Sprint(1000+revision)), revision)
	}
	for _, n := range nodes {
		n.awaitRevision(revision)
	}
}

func TestEtcdOfThreeMembersWithLogins(t *testing.T) {
	t.Parallel()
	etcd := startTrio(t)
	requireEtcdLogins(t, etcd.members[0])
	follower, file := (etcd.leader()+1)%3, secretFile(t, password("gateway"))
	nodes := startNodes(t, "ab", "--etcd", etcd.endpoints(follower), "--etcd-user", "gateway", "--etcd-password-file", file, "--redis", ownDatabase())
	a, b := nodes[0], nodes[1]
	finish := keepWriting(t, b.dial())

	t.Log("idle nodes do not log in")
	logins, renewals := etcd.calls("Authenticate"), etcd.calls("LeaseKeepAlive")
	await(t, "renewals", true, func() bool { return etcd.calls("LeaseKeepAlive") > renewals+2 })
	must.Be(t, "logins", etcd.calls("Authenticate"), logins)

	t.Log("the member that the nodes use cannot reach its peers")
	failing := etcd.members[follower].Addr + ": this member of etcd cannot take changes"
	etcd.isolate(follower, false)
	changeOften(t, 18, a, b)
	a.awaitFinding(failing)

	t.Log("it loses them altogether, and a node starts with it as its first endpoint")
	etcd.isolate(follower, true)
	a.awaitFinding(failing + " (etcdserver: no leader)")
	must.Be(t, "exit code", a.Stop(), 0)
	a.Start()
	changeOften(t, 6, a, b)
	etcd.isolate(-1, false)

	t.Log("the leader is killed")
	leader := etcd.leader()
	etcd.members[leader].Kill()
	changeOften(t, 6, a, b)

	t.Log("the quorum is lost")
	second := etcd.members[(leader+1)%3]
	second.Kill()
	a.awaitEtcd(false)
	_, err := a.api.DeleteUser(patient(t), &adminv1.DeleteUserRequest{Name: "anyone"})
	wantStatus(t, err, codes.Unavailable, "no leader")
	must.Be(t, "the outcome is in doubt", strings.Contains(err.Error(), "may or may not"), false)

	t.Log("the password's file changes first, and etcd's restart ends the tokens")
	must.Succeed(t, os.WriteFile(file, []byte("secret-new\n"), 0o600))
	etcd.members[(leader+2)%3].Kill()
	for _, m := range etcd.members {
		m.Launch()
	}
	etcd.leader()
	a.awaitEtcd(true)
	changeOften(t, 6, a, b)
	_, err = asRoot(t, second).UserChangePassword(patient(t), "gateway", "secret-new")
	must.Succeed(t, err)
	changeOften(t, 6, a, b)

	awaitMembership(t, a, b)
	must.Be(t, "out of touch", len(a.status().OutOfTouch), 0)
	must.Be(t, "a password is logged", strings.Contains(a.Log()+b.Log(), "secret-"), false)
	finish()
}
