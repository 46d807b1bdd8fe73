package faults

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func awaitPromotion(t *testing.T, replica *harness.Redis) {
	t.Helper()
	// Only a replica reports this.
	until(t, "the promotion", func() bool { return stat(t, replica, "master_port:") == 0 })
}

// expectTakeover has every gateway serve key from a replica just promoted.
func expectTakeover(t *testing.T, gateways []*harness.Gateway, replica *harness.Redis, key string) {
	t.Helper()
	promoted := time.Now()
	for _, g := range gateways {
		dial(t, g).expect("get "+key, "before")
	}
	for _, g := range gateways {
		dial(t, g).expect("set "+key+" after", "STORED")
	}
	t.Logf("both gateways served the key %v after the promotion", time.Since(promoted).Round(time.Millisecond))
	if got := storedValue(t, replica, key); got != "after" {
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

func TestOnlySeedKilled(t *testing.T) { onEachEncoding(t, testOnlySeedKilled) }

func testOnlySeedKilled(t *testing.T) {
	testClusterFailover(t, (*harness.Redis).Kill, firstMaster)
}

// A host that vanishes closes no connection, so no error announces it.
func TestOnlySeedFrozen(t *testing.T) { onEachEncoding(t, testOnlySeedFrozen) }

func testOnlySeedFrozen(t *testing.T) {
	testClusterFailover(t, func(master *harness.Redis) { master.Signal(syscall.SIGSTOP) }, firstMaster)
}

func firstMaster(_ *testing.T, cluster *harness.Cluster) string { return cluster.Masters[0].URL() }

func testClusterFailover(t *testing.T, end func(*harness.Redis), seed func(*testing.T, *harness.Cluster) string) {
	cluster := harness.StartCluster(t, 3, "--cluster-node-timeout", "2000")
	master := cluster.Masters[0]
	replica := cluster.AddReplica(master)
	gateways := startGateways(t, seed(t, cluster), patient)
	others := startLoad(t, gateways, keysOn(t, cluster, "other", 1, 2))
	affected := startLoad(t, gateways, keysOn(t, cluster, "own", 0))
	key := keysOn(t, cluster, "probe", 0)[0]
	replicate(t, gateways[0], replica, key)

	end(master)
	others.advance(20)
	awaitPromotion(t, replica)
	expectTakeover(t, gateways, replica, key)
	// Writes that went to a frozen master would wait for their whole timeout.
	master.Kill()
	others.verify()
	// The last writes may not have reached the replica, so this history may have gaps.
	affected.stop(outcomeUnknown, unavailable)
}

func TestSentinelMasterKilled(t *testing.T) { onEachEncoding(t, testSentinelMasterKilled) }

func testSentinelMasterKilled(t *testing.T) {
	s := harness.StartSentinel(t)
	gateways := startGateways(t, s.Watcher.URL(), patient)
	during := startLoad(t, gateways, named("during", keyCount))
	replicate(t, gateways[0], s.Replica, "probe")

	s.Master.Kill()
	awaitPromotion(t, s.Replica)
	changed := time.Now()
	until(t, "Sentinel to name the new master", func() bool {
		addr, _ := s.Watcher.Client.Do(t.Context(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", harness.SentinelMaster).StringSlice()
		return strings.Join(addr, ":") == s.Replica.Addr
	})
	t.Logf("Sentinel announced the promotion %v after the replica changed its role", time.Since(changed).Round(time.Millisecond))
	expectTakeover(t, gateways, s.Replica, "probe")
	during.stop(outcomeUnknown, unavailable)
	startLoad(t, gateways, named("after", keyCount)).verify()
}

// A managed Redis fails over behind one name, and leaves old connections on a
// server that has become a replica.
func TestFailoverBehindOneAddress(t *testing.T) {
	onEachEncoding(t, testFailoverBehindOneAddress, flipping)
}

func testFailoverBehindOneAddress(t *testing.T) {
	old := harness.StartRedis(t)
	replica := harness.StartRedis(t, "--replicaof", "127.0.0.1", harness.Port(old.Addr))
	name := harness.StartMock(t, old, harness.Quirks{})
	gateways := startGateways(t, name.URL(), patient)
	load := startLoad(t, gateways, named("key", keyCount))
	replicate(t, gateways[0], replica, "probe")

	command(t, old, "FAILOVER")
	name.Point(replica)
	awaitPromotion(t, replica)
	load.awaitRecovery()
	expectTakeover(t, gateways, replica, "probe")
	// Redis hangs up on the clients whose writes it held back during the handover.
	load.verify(outcomeUnknown, unavailable)
}
