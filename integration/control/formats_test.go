package control

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// The files in testdata/format1 never change: every later release must open them.
// Their cluster is "fixture", and requires logins.
func fixture(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", "format1", name))
	must.Succeed(t, err)
	return string(data)
}

func wantFixtureInForce(t *testing.T, n *node) {
	t.Helper()
	must.Be(t, "without a login", n.get("k"), loginNeeded)
	must.Be(t, "a wrong password", n.login("writer", "wrong"), loginFailed)
	must.Be(t, "a write", n.session("writer").set("k", "v"), stored)
	reader := n.session("reader")
	must.Be(t, "a read", reader.get("k"), "v")
	must.Be(t, "a reader's write", reader.set("k", "w"), "CLIENT_ERROR access denied")
	must.Be(t, "a setting", n.setting("max_value_size"), "1MiB")
}

func put(t *testing.T, key, value string) {
	t.Helper()
	_, err := dialEtcd(t, sharedEtcd).Put(patient(t), key, value)
	must.Succeed(t, err)
}

func TestEtcdKeysOfFormat1(t *testing.T) {
	t.Parallel()
	var keys map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal([]byte(fixture(t, "etcd.json")), &keys))
	cluster := clusterName()
	for key, value := range keys {
		put(t, strings.Replace(key, "fixture", cluster, 1), string(value))
	}
	n := startNode(t, "b", "--etcd", sharedEtcd.Addr, "--cluster", cluster, "--redis", harness.StartRedis(t).URL())
	n.awaitLog("ran a delayed flush: namespace=default")
	wantFixtureInForce(t, n)
	version, members := n.session("writer").discover(t)
	rose(t, 2_000_000_000, version)
	must.Be(t, "members", members, "127.0.0.1|127.0.0.1|"+harness.Port(n.Addr))
	call(t, n.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 1})
	must.Be(t, "revision 1", n.setting("max_value_size")+" "+n.setting("auth_required"), "20MiB true")
	must.Be(t, "something was unreadable", strings.Contains(n.Log(), "cannot read"), false)
}

func TestSnapshotFile(t *testing.T) {
	t.Parallel()
	saved := fixture(t, "snapshot.json")
	launch := func(cluster, contents string) *node {
		// Nothing listens on the port that is reserved for etcd here.
		n := newNode(t, "a", "--etcd", harness.Addr(t), "--cluster", cluster)
		must.Succeed(t, os.Mkdir(n.DataDir, 0o700))
		must.Succeed(t, os.WriteFile(filepath.Join(n.DataDir, "snapshot.json"), []byte(contents), 0o600))
		n.Launch()
		return n
	}
	sound := launch("fixture", saved)
	for words, n := range map[string]*node{
		"it has format 2, newer than 1": launch("fixture", strings.Replace(saved, `"format": 1`, `"format": 2`, 1)),
		"it belongs to the cluster":     launch("other", saved),
		"unexpected end":                launch("fixture", saved[:len(saved)/2]),
		"it has no values":              launch("fixture", `{"format":1,"cluster":"fixture"}`),
	} {
		n.awaitLog(words)
		n.awaitLog("serving nothing")
		must.Be(t, "listens", listens(n.Addr), false)
		must.Be(t, "exit code", n.Stop(), 0)
	}
	sound.WaitReady()
	wantFixtureInForce(t, sound)
}

func TestRefusedSnapshotAndEmptyEtcdOpenNothing(t *testing.T) {
	t.Parallel()
	saved := fixture(t, "snapshot.json")
	for name, contents := range map[string]string{
		"newer":           strings.Replace(saved, `"format": 1`, `"format": 2`, 1),
		"damaged":         saved[:len(saved)/2],
		"another cluster": saved,
	} {
		t.Run(name, func(t *testing.T) {
			args := inSharedEtcd()
			n := newNode(t, "a", args...)
			path := filepath.Join(n.DataDir, "snapshot.json")
			must.Succeed(t, os.Mkdir(n.DataDir, 0o700))
			must.Succeed(t, os.WriteFile(path, []byte(contents), 0o600))
			n.Launch()
			n.awaitLog("to start with the defaults, remove " + path)
			n.awaitWarning("serves nothing")
			must.Be(t, "listens", listens(n.Addr), false)
			kept, err := os.ReadFile(path)
			must.Succeed(t, err)
			must.Be(t, "the file is kept", string(kept) == contents, true)

			startNode(t, "b", args...).set("auth_required", "true")
			n.WaitReady()
			must.Be(t, "without a login", n.get("k"), loginNeeded)
		})
	}
}

func TestFolderOfAnOpenClusterServesAnother(t *testing.T) {
	t.Parallel()
	first := startNode(t, "a", inSharedEtcd()...)
	first.set("max_connections", "7")
	must.Be(t, "exit code", first.Stop(), 0)
	second := startNode(t, "a", inSharedEtcd("--data-dir", first.DataDir)...)
	must.Be(t, "max_connections", second.setting("max_connections"), "16384")
}

func TestUnreadableKeysOpenNothing(t *testing.T) {
	t.Parallel()
	args := inSharedEtcd()
	a := startNode(t, "a", args...)
	prefix := "/redcouch/" + a.status().Cluster + "/v1/"
	a.addUser("ann")
	a.addUser("bob")
	a.set("auth_required", "true")
	allDefaults := &update{Replace: true}

	put(t, prefix+"users/bob", `{"format":2}`)
	a.awaitWarning("users/bob\" in etcd: it has format 2")
	must.Be(t, "that user", a.login("bob", password("bob")), loginFailed)
	refused(t, codes.FailedPrecondition, "upgrade", a.api.SetPassword, &adminv1.SetPasswordRequest{Name: "bob", Password: "p"})

	for words, value := range map[string]string{
		"invalid character":   "junk",
		"it names no format":  "{}",
		"auth_required takes": `{"format":1,"revision":1,"values":{"auth_required":"maybe"}}`,
	} {
		put(t, prefix+"settings", value)
		a.awaitWarning(words)
		must.Be(t, "without a login", a.get("k"), loginNeeded)
		refused(t, codes.FailedPrecondition, "rollback", a.api.UpdateConfig, &update{Set: map[string]string{"idle_timeout": "1h"}})
	}

	put(t, prefix+"settings", `{"format":2,"values":{}}`)
	a.awaitWarning("settings\" in etcd: it has format 2, newer than 1: upgrade this gateway")
	must.Be(t, "without a login", a.get("k"), loginNeeded)
	refused(t, codes.FailedPrecondition, "upgrade", a.api.UpdateConfig, allDefaults)
	b := newNode(t, "b", args...)
	b.Launch()
	b.awaitWarning("serves nothing")
	b.awaitLog("newer than 1")
	must.Be(t, "listens", listens(b.Addr), false)

	t.Log("a node that serves nothing can still repair damage")
	put(t, prefix+"settings", "junk")
	must.Be(t, "revision", call(t, b.api.RollbackConfig, &adminv1.RollbackConfigRequest{Revision: 1}).Revision, 2)
	b.WaitReady()
	must.Be(t, "without a login", b.get("k"), loginNeeded)
	b.session("ann")

	t.Log("a newer gateway's setting is reported, and kept")
	put(t, prefix+"settings", `{"format":1,"revision":3,"values":{"auth_required":"true","later":"7"}}`)
	a.set("idle_timeout", "1h")
	a.awaitWarning(`"later" is unknown`)
}

func TestNewerLayoutIsNotTakenForAnEmptyCluster(t *testing.T) {
	t.Parallel()
	cluster := clusterName()
	put(t, "/redcouch/"+cluster+"/v2/settings", "{}")
	n := newNode(t, "a", "--etcd", sharedEtcd.Addr, "--cluster", cluster)
	n.Launch()
	n.awaitWarning("newer layout v2/")
	refused(t, codes.FailedPrecondition, "upgrade", n.api.CreateUser, &adminv1.CreateUserRequest{Name: "ann", Password: "p"})
	must.Be(t, "listens", listens(n.Addr), false)
}
