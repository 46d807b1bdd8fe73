package control

import (
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const requireLogins = "REDCOUCH_AUTH_REQUIRED=true"

func startWith(t *testing.T, name string, variables []string, args ...string) *node {
	t.Helper()
	n := newNode(t, name, args...)
	n.Env = append(n.Env, variables...)
	n.Start()
	return n
}

func (n *node) userNames() string {
	n.t.Helper()
	var names []string
	for _, u := range call(n.t, n.api.ListUsers, &adminv1.ListUsersRequest{}).Users {
		names = append(names, u.Name)
	}
	return strings.Join(names, " ")
}

func TestNewClusterStartsClosed(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	withUser := slices.Concat(args, []string{"--first-user-file", secretFile(t, "\ufeffann:"+password("ann")+"\r\n\r\n")})
	a := startWith(t, "a", []string{
		requireLogins, "REDCOUCH_MAX_VALUE_SIZE=1 mib",
		"REDCOUCH_SERVICE_HOST=x", "REDCOUCH_PORT_11210_TCP_ADDR=x", "REDCOUCH_ADMIN_SERVICE_PORT_GRPC=1",
	}, withUser...)
	must.Be(t, "without a login", a.get("k"), loginNeeded)
	a.session("ann")
	must.Be(t, "a secret is logged", strings.Contains(a.Log(), "secret-"), false)
	first := call(t, a.api.ListConfigRevisions, &adminv1.ListConfigRevisionsRequest{}).Revisions[0]
	must.Be(t, "the history", first.Author+": "+first.Comment, "node a: first values")

	t.Log("a later node takes the cluster's values, not its own")
	b := startWith(t, "b", []string{"REDCOUCH_MAX_VALUE_SIZE=2MiB"}, args...)
	must.Be(t, "without a login", b.get("k"), loginNeeded)
	must.Be(t, "max_value_size", b.setting("max_value_size"), "1MiB")
	b.awaitLog("setting=max_value_size first_value=2MiB in_force=1MiB")

	t.Log("a deleted first user stays deleted, and no setting opens the closed node")
	call(t, b.api.DeleteUser, &adminv1.DeleteUserRequest{Name: "ann"})
	b.awaitLog("there is no user")
	b.awaitFinding("there is no user")
	opened := call(t, b.api.UpdateConfig, &update{Set: map[string]string{"auth_required": "false"}})
	must.Be(t, "the warning", strings.Contains(strings.Join(opened.Warnings, "\n"), "logins are still required on a;"), true)
	must.Be(t, "the open node", b.get("k"), miss)
	must.Be(t, "exit code", a.Stop(), 0)
	a.Start()
	must.Be(t, "the closed node", a.get("k"), loginNeeded)
	must.Be(t, "users", a.userNames(), "")
}

func TestFirstValuesYieldToAnOperatorsWork(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	a := startWith(t, "a", []string{"REDCOUCH_MAX_CONNECTIONS=100"}, args...)
	a.addUser("ann")
	root := "/redcouch/" + a.status().Cluster + "/"
	must.Be(t, "exit code", a.Stop(), 0)
	_, err := dialEtcd(t, sharedEtcd).Delete(patient(t), root, clientv3.WithPrefix())
	must.Succeed(t, err)

	b := startWith(t, "b", []string{requireLogins}, append(args, "--first-user-file", secretFile(t, "bob:"+password("bob")))...)
	must.Be(t, "on an emptied etcd", b.get("k"), loginNeeded)
	b.session("bob")
	a.Start()
	await(t, "the lost setting", "100", func() string { return b.setting("max_connections") })
	must.Be(t, "users", b.userNames(), "ann")
	must.Be(t, "the closed node", b.get("k"), loginNeeded)
}

func TestFirstUsersAloneRequireLogins(t *testing.T) {
	t.Parallel()
	// A cluster in which nothing was ever set is still new.
	before := startNode(t, "a")
	must.Be(t, "exit code", before.Stop(), 0)
	a := startNode(t, "a", "--data-dir", before.DataDir, "--first-user-file", secretFile(t, "ann:"+password("ann")))
	must.Be(t, "without a login", a.get("k"), loginNeeded)
	a.session("ann")
	a.set("auth_required", "false")
	must.Be(t, "once an operator has opened it", a.get("k"), miss)
}

func TestUnusedFirstUsersDoNotLeaveANodeOpen(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	startNode(t, "a", args...).set("max_connections", "100")
	wantStartError(t, 2, "rcctl config set auth_required true", append(args, "--first-user-file", secretFile(t, "ann:"+password("ann")))...)
}

func TestBadFirstValues(t *testing.T) {
	t.Parallel()
	for contents, words := range map[string]string{
		"secret-1":                 "line 1 is not NAME:PASSWORD",
		"\nann:":                   "line 2: a password takes",
		"secret- 1:ann":            "the name of user 1 is not valid",
		"ann:secret-1\nann:secret": "listed twice",
		" \n":                      "it is empty",
	} {
		wantStartError(t, 2, words, "--first-user-file", secretFile(t, contents))
	}
	g := harness.NewGateway(t)
	g.Env = append(g.Env, "REDCOUCH_AUTH_REQUIRED=ture")
	g.Launch()
	must.Be(t, "exit code", g.Wait(), 2)
	must.Be(t, g.Log(), strings.Contains(g.Log(), `auth_required takes true or false, not "ture"`), true)
}

// awaitFinding waits for doctor to report words.
func (n *node) awaitFinding(words string) {
	n.t.Helper()
	await(n.t, n.Name+"'s doctor finds "+words, true, func() bool {
		return slices.ContainsFunc(call(n.t, n.api.Diagnose, &adminv1.DiagnoseRequest{}).Findings, func(f *adminv1.Finding) bool {
			return strings.Contains(f.Subject+": "+f.Problem, words)
		})
	})
}
