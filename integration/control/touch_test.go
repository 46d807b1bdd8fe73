package control

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func wantWarning(t *testing.T, warnings []string, words string) {
	t.Helper()
	if len(warnings) != 1 || !strings.Contains(warnings[0], words) {
		t.Fatalf("got the warnings %q, want one with %q", warnings, words)
	}
}

func TestNodeOutOfTouch(t *testing.T) {
	t.Parallel()
	args, wire, web := inSharedEtcd(), harness.NewRelay(t), harness.Addr(t)
	a := startNode(t, "a", append(args, "--http", web)...)
	b := startNode(t, "b", append([]string{"--etcd", wire.Forward(sharedEtcd.Addr)}, args[2:]...)...)
	must.Be(t, "exit code of one that leaves", startNode(t, "c", args...).Stop(), 0)
	a.awaitNodes("a:serving b:serving")
	a.addUser("ann")
	a.addUser("bob")
	ann := b.session("ann")

	wire.Cut()
	// Whether or not its lease has ended yet.
	must.Be(t, "rcctl user delete", a.Rcctl(t, "", "user", "delete", "ann"), "Deleted ann.\n")
	must.Be(t, "the deleted user", ann.set(clusterName(), "v"), closed)
	a.awaitWarning("node b is out of touch since 20")
	a.awaitFinding("and still serves clients with old settings and users")
	for command, want := range map[string]string{"nodes": `\nb +out-of-touch +` + b.Addr, "status": `1 serving, 1 out of touch`} {
		if out := a.Rcctl(t, "", command); !regexp.MustCompile(want).MatchString(out) {
			t.Errorf("rcctl %s lacks %q:\n%s", command, want, out)
		}
	}
	must.Be(t, "the metric", strings.Contains(httpBody(web, "/metrics"), "redcouch_nodes_out_of_touch 1\n"), true)
	must.Be(t, "warnings", len(slices.Concat(
		call(t, a.api.UpdateConfig, &update{Set: map[string]string{"auth_required": "true"}}).Warnings,
		call(t, a.api.CreateUser, &adminv1.CreateUserRequest{Name: "eve", Password: "p"}).Warnings,
		call(t, a.api.SetPassword, &adminv1.SetPasswordRequest{Name: "eve", Password: password("eve")}).Warnings,
		call(t, a.api.UpdateUser, &adminv1.UpdateUserRequest{Name: "eve", Role: adminv1.Role_ROLE_READ_ONLY}).Warnings,
	)), 0)
	must.Be(t, "without a login", b.get("k"), loginNeeded)
	must.Be(t, "the old password", b.login("eve", "p"), loginFailed)
	eve := b.session("eve")
	must.Be(t, "a write", eve.set("k", "v"), "CLIENT_ERROR access denied")
	saved, err := os.ReadFile(filepath.Join(b.DataDir, "snapshot.json"))
	must.Be(t, "the deleted user is saved", err != nil || strings.Contains(string(saved), `"ann"`), false)
	wantWarning(t, call(t, a.api.Flush, &adminv1.FlushRequest{Namespace: "default"}).Warnings, "node b is out of touch, and keeps its items")

	t.Log("its connections can be found and closed")
	must.Be(t, "rcctl conns list", strings.Contains(a.Rcctl(t, "", "conns", "list"), " eve "), true)
	a.Rcctl(t, "", "conns", "kill", "--user", "eve")
	must.Be(t, "the closed connection", eve.get("k"), closed)

	t.Log("it can still be drained, and is remembered after its end until it is forgotten")
	must.Succeed(t, a.drain(&adminv1.DrainRequest{Node: "b", Force: true}))
	b.Kill()
	must.Be(t, "exit code", a.Stop(), 0)
	a.Start()
	a.awaitFinding("and may still serve clients")
	for _, command := range [][]string{{"user", "passwd", "bob", "--generate"}, {"user", "update", "bob", "--read-only"}, {"user", "delete", "bob"}} {
		out, err := exec.Command(harness.RcctlBinary(t), append(command, "--admin", a.Admin)...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), "is stored, but could not be told to b") {
			t.Errorf("rcctl %s: %v\n%s", command, err, out)
		}
	}
	wantWarning(t, call(t, a.api.UpdateConfig, &update{Set: map[string]string{"idle_timeout": "1h"}}).Warnings, "node b is out of touch, and misses this change")
	refused(t, codes.FailedPrecondition, "a is a member", a.api.ForgetNode, &adminv1.ForgetNodeRequest{Node: "a"})
	refused(t, codes.NotFound, `"c"`, a.api.ForgetNode, &adminv1.ForgetNodeRequest{Node: "c"})
	must.Be(t, "rcctl forget", a.Rcctl(t, "", "forget", "b"), "Forgot b.\n")
	a.awaitLog("action=forget")
	must.Be(t, "warnings", len(a.status().Warnings)+len(call(t, a.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "eve"}).Warnings), 0)
}

func TestDiscoveryKeepsNodesThroughAnOutage(t *testing.T) {
	t.Parallel()
	cluster, redis := clusterName(), ownDatabase()
	first, rest := harness.NewRelay(t), harness.NewRelay(t)
	var nodes []*node
	for i, wire := range []*harness.Relay{first, rest, rest} {
		nodes = append(nodes, startNode(t, "abc"[i:i+1], "--etcd", wire.Forward(sharedEtcd.Addr), "--cluster", cluster, "--redis", redis))
	}
	version := awaitMembership(t, nodes...)
	etcd, root := dialEtcd(t, sharedEtcd), "/redcouch/"+cluster+"/v1/"
	records := func() int64 {
		reply, err := etcd.Get(patient(t), root+"nodes/", clientv3.WithPrefix(), clientv3.WithCountOnly())
		must.Succeed(t, err)
		return reply.Count
	}

	first.Cut()
	rest.Cut()
	await(t, "the leases to end", 0, records)
	first.Mend()
	await(t, "the first node's record", 1, records)
	rest.Mend()
	await(t, "all records", 3, records)
	must.Be(t, "the version", awaitMembership(t, nodes...), version)
	var published struct{ Version int64 }
	must.Succeed(t, json.Unmarshal(call(t, etcd.Get, root+"membership").Kvs[0].Value, &published))
	must.Be(t, "the version in etcd", published.Version, version)
	await(t, "no node out of touch", 0, func() int { return len(nodes[0].status().OutOfTouch) })
}

func TestLastNodeThatAnswersIsNotDrained(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, "ab", inSharedEtcd()...)
	a, etcd := nodes[0], dialEtcd(t, sharedEtcd)
	// The dead node's record stays for as long as the test needs it.
	_, err := etcd.KeepAlive(t.Context(), clientv3.LeaseID(call(t, etcd.Get, "/redcouch/"+a.status().Cluster+"/v1/nodes/b").Kvs[0].Lease))
	must.Succeed(t, err)
	nodes[1].Kill()
	wantStatus(t, a.drain(&adminv1.DrainRequest{Node: "a"}), codes.FailedPrecondition, "no other node answers that it serves (b: ")
	wantWarning(t, call(t, a.api.UpdateConfig, &update{Set: map[string]string{"idle_timeout": "1h"}}).Warnings, "node b has not confirmed this change")
}
