package faults

import (
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/harness"
)

// expectTakeover waits for replica's promotion, and for every gateway to serve
// key from it.
func expectTakeover(t *testing.T, gateways []*harness.Gateway, replica *harness.Redis, key string) {
	t.Helper()
	// Only a replica reports this.
	until(t, "the promotion", func() bool { return stat(t, replica, "master_port:") == 0 })
	promoted := time.Now()
	for _, g := range gateways {
		dial(t, g).expect("get "+key, "before")
	}
	for _, g := range gateways {
		dial(t, g).eventually("set "+key+" after", "STORED")
	}
	t.Logf("both gateways served the key %v after the promotion", time.Since(promoted).Round(time.Millisecond))
	if got := replica.Client.HGet(t.Context(), "rc:"+key, "d").Val(); got != "after" {
		t.Errorf("the new master holds %q", got)
	}
}

func replicate(t *testing.T, g *harness.Gateway, replica *harness.Redis, key string) {
	t.Helper()
	dial(t, g).expect("set "+key+" before", "STORED")
	until(t, "the key to reach the replica", func() bool {
		return len(replica.Client.Keys(t.Context(), "rc:"+key).Val()) == 1
	})
}

func TestOnlySeedKilled(t *testing.T) {
	t.Parallel()
	testClusterFailover(t, (*harness.Redis).Kill)
}

// A host that vanishes closes no connection, so no error announces it.
func TestOnlySeedFrozen(t *testing.T) {
	t.Parallel()
	testClusterFailover(t, func(master *harness.Redis) { master.Signal(syscall.SIGSTOP) })
}

func testClusterFailover(t *testing.T, end func(*harness.Redis)) {
	cluster := harness.StartCluster(t, 3, "--cluster-node-timeout", "2000")
	master := cluster.Masters[0]
	replica := cluster.AddReplica(master)
	gateways := startGateways(t, master.URL(), patient)
	others := startLoad(t, gateways, keysOn(t, cluster, "other", 1, 2))
	affected := startLoad(t, gateways, keysOn(t, cluster, "own", 0))
	key := keysOn(t, cluster, "probe", 0)[0]
	replicate(t, gateways[0], replica, key)

	end(master)
	others.advance(20)
	expectTakeover(t, gateways, replica, key)
	// Writes that went to a frozen master would wait for their whole timeout.
	master.Kill()
	others.verify()
	// The last writes may not have reached the replica, so this history may have gaps.
	affected.stop(outcomeUnknown, unavailable)
}

func TestSentinelMasterKilled(t *testing.T) {
	t.Parallel()
	s := harness.StartSentinel(t)
	gateways := startGateways(t, s.Watcher.URL(), patient)
	during := startLoad(t, gateways, named("during", keyCount))
	replicate(t, gateways[0], s.Replica, "probe")

	s.Master.Kill()
	expectTakeover(t, gateways, s.Replica, "probe")
	during.stop(outcomeUnknown, unavailable)
	startLoad(t, gateways, named("after", keyCount)).verify()
}
