package redis_test

import (
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// estrange makes node the only master of another cluster, at the same address.
func estrange(t *testing.T, node *harness.Redis) {
	t.Helper()
	node.Kill()
	must.Succeed(t, os.Remove(filepath.Join(node.Dir, "nodes.conf")))
	must.Succeed(t, os.RemoveAll(filepath.Join(node.Dir, "dump.rdb")))
	node.Start()
	harness.Eventually(t, "the node to take every slot", func() error { return node.Client.ClusterAddSlotsRange(t.Context(), 0, 16383).Err() })
	shows(t, func() string { return cli(t, node, "CLUSTER", "INFO") }, "cluster_state:ok")
}

func expectNoRequests(t *testing.T, node *harness.Redis) {
	t.Helper()
	stats := cli(t, node, "INFO", "commandstats")
	must.Be(t, "a request to the other cluster", regexp.MustCompile(`cmdstat_(eval|hmget|asking|multi|scan|dbsize).*`).FindString(stats), "")
}

func TestAnotherClusterAtAReplicasAddress(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 1, "--cluster-node-timeout", "600000")
	master := cluster.Masters[0]
	replica := cluster.AddReplica(master)
	// Redis names a replica in CLUSTER SLOTS once it has seen it copy something.
	command(t, master, "SET", "seen", "1")
	shows(t, func() string { return cli(t, master, "CLUSTER", "SLOTS") }, "^"+harness.Port(replica.Addr)+"$")
	g := harness.StartGateway(t, "--redis", master.URL())
	shows(t, reply(t, g, setRequest), "^STORED")

	master.Signal(syscall.SIGSTOP)
	// The gateway stops trusting its last map after ten seconds, and a question to
	// the frozen master takes three.
	end := time.Now().Add(15 * time.Second)
	estrange(t, replica)
	shows(t, g.Log, "ignoring a Redis node of another deployment.*"+replica.Addr)
	for ; time.Now().Before(end); time.Sleep(200 * time.Millisecond) {
		must.Be(t, "the reply", reply(t, g, "get k\r\n")(), "SERVER_ERROR backend unavailable\r\n")
	}
	shows(t, rcctl(t, g, "status"), `^Store: .*no answer`)

	master.Signal(syscall.SIGCONT)
	shows(t, reply(t, g, "get k\r\n"), "^VALUE k")
	expectNoRequests(t, replica)
}

// Both the slot map and the redirects of our own cluster lead to the address.
func TestAnotherClusterAtAMastersAddress(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 2, "--cluster-node-timeout", "600000")
	ours, lost := cluster.Masters[0], cluster.Masters[1]
	g := harness.StartGateway(t, "--redis", ours.URL())
	shows(t, reply(t, g, "get k a\r\n"), "^END")
	// The key k is on the first master, and a on the second.
	command(t, ours, "CLUSTER", "SETSLOT", cli(t, ours, "CLUSTER", "KEYSLOT", "rc:k"), "MIGRATING", cluster.ID(lost))
	// Frozen, our master cannot notice the stranger and forget the address.
	ours.Signal(syscall.SIGSTOP)
	estrange(t, lost)
	shows(t, rcctl(t, g, "status"), `^Last error: +`+lost.Addr+`.*not a node of the cluster`)
	ours.Signal(syscall.SIGCONT)

	shows(t, reply(t, g, "get b\r\n"), "^END")
	for _, request := range []string{"get a\r\n", setRequest} {
		shows(t, reply(t, g, request), "^SERVER_ERROR")
	}
	expectNoRequests(t, lost)
}

func TestURLIntroducesANewCluster(t *testing.T) {
	t.Parallel()
	node := harness.StartCluster(t, 1).Masters[0]
	g := harness.StartGateway(t, "--redis", node.URL())
	shows(t, reply(t, g, setRequest), "^STORED")
	estrange(t, node)
	shows(t, g.Log, "leads to another deployment than before")
	shows(t, reply(t, g, "get k\r\n"), "^END")
}
