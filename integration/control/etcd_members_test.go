package control

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// replaceEtcdData stops etcd, copies a data folder over another, and starts it again.
// Without a source, the target is left empty.
func replaceEtcdData(t *testing.T, etcd *harness.Etcd, to, from string) {
	etcd.Kill()
	must.Succeed(t, os.RemoveAll(to))
	if from != "" {
		must.Succeed(t, os.Mkdir(to, 0o700))
		must.Succeed(t, os.CopyFS(to, os.DirFS(from)))
	}
	etcd.Start()
}

func TestEtcdWithLoginsRestoredFromABackup(t *testing.T) {
	t.Parallel()
	etcd, backup := harness.StartEtcd(t, "--bcrypt-cost", "4"), filepath.Join(harness.Dir(t), "backup")
	requireEtcdLogins(t, etcd)
	replaceEtcdData(t, etcd, backup, etcd.DataDir)
	// The node's token then names an index of etcd's log that the backup is far from.
	root := asRoot(t, etcd)
	for i := range 200 {
		_, err := root.Put(patient(t), "other", fmt.Sprint(i))
		must.Succeed(t, err)
	}
	a := startNode(t, "a", "--etcd", etcd.Addr, "--etcd-user", "gateway", "--etcd-password-file", secretFile(t, password("gateway")))
	a.addUser("ann")

	replaceEtcdData(t, etcd, etcd.DataDir, backup)
	a.awaitLog("stored them again")
	a.addUser("bob")
	must.Be(t, "users", a.userNames(), "ann bob")
}

func TestEtcdLearnerAsTheFirstEndpoint(t *testing.T) {
	t.Parallel()
	voter, addr, peer := harness.StartEtcd(t, "--strict-reconfig-check=false"), harness.Addr(t), "http://"+harness.Addr(t)
	// A member cannot join before that, and it is not decided while one is missing.
	await(t, "etcd's cluster version", true, func() bool { return strings.Contains(httpBody(voter.Addr, "/version"), `"etcdcluster":"3.`) })
	added, err := dialEtcd(t, voter).MemberAddAsLearner(patient(t), []string{peer})
	must.Succeed(t, err)
	initial := []string{"learner=" + peer}
	for _, m := range added.Members {
		if !m.IsLearner {
			initial = append(initial, m.Name+"="+m.PeerURLs[0])
		}
	}
	learner := harness.NewProcess(t, harness.EtcdBinary(t), harness.Listening(addr),
		"--name", "learner", "--data-dir", filepath.Join(harness.Dir(t), "etcd"), "--unsafe-no-fsync",
		"--heartbeat-interval", "20", "--election-timeout", "200",
		"--listen-client-urls", "http://"+addr, "--advertise-client-urls", "http://"+addr,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
		"--initial-cluster", strings.Join(initial, ","), "--initial-cluster-state", "existing")
	learner.Start()
	await(t, "the learner", true, func() bool { return strings.Contains(learner.Log(), "ready to serve client requests") })

	a := startNode(t, "a", "--etcd", addr+","+voter.Addr)
	changeOften(t, 3, a)
	a.awaitFinding(addr + ": this member of etcd cannot take changes (etcdserver: rpc not supported for learner)")
}

func TestEtcdEndpointOfAnotherCluster(t *testing.T) {
	t.Parallel()
	stray := harness.StartEtcd(t)
	startNode(t, "a", "--etcd", sharedEtcd.Addr+","+stray.Addr, "--cluster", clusterName()).awaitFinding("it belongs to another etcd cluster")
}
