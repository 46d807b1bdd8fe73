package faults

import (
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// The network of these tests, each way. It carries about what the load offers.
const (
	delay     = 2 * time.Millisecond
	bandwidth = 300_000
)

func distantRelay(t *testing.T, cluster *harness.Cluster) (relay *harness.Relay, url string) {
	t.Helper()
	relay = harness.NewRelay(t)
	url = relay.Front(cluster)
	relay.Shape(delay, bandwidth)
	return relay, url
}

func TestFaultsOfADistantCluster(t *testing.T) { onEachEncoding(t, testFaultsOfADistantCluster) }

func testFaultsOfADistantCluster(t *testing.T) {
	keys := named("moving", keyCount)
	m := newMover(t, keys)
	cluster := m.cluster
	relay, url := distantRelay(t, cluster)
	gateways := startGateways(t, url, patient)

	t.Run("resharding, with scripts flushed", func(t *testing.T) {
		load, target := startLoad(t, gateways, keys), cluster.Masters[1]
		for _, step := range []func(*harness.Redis){m.begin, m.carry, m.end} {
			for _, master := range cluster.Masters {
				command(t, master, "SCRIPT", "FLUSH")
			}
			step(target)
			load.advance(10)
		}
		load.verify()
		if stat(t, cluster.Masters[0], "errorstat_ASK:count=") == 0 {
			t.Error("the load missed the resharding")
		}
	})

	for _, g := range gateways {
		setTimeout(t, g, impatient)
	}
	t.Run("a frozen master", func(t *testing.T) {
		load := startLoad(t, gateways, named("frozen", keyCount))
		cluster.Masters[0].Signal(syscall.SIGSTOP)
		load.awaitErrors()
		cluster.Masters[0].Signal(syscall.SIGCONT)
		load.verify(outcomeUnknown, unavailable)
	})
	t.Run("a firewall that forgets every connection", func(t *testing.T) {
		load := startLoad(t, gateways, named("forgotten", keyCount))
		relay.Cut()
		load.awaitErrors()
		relay.Mend()
		load.awaitRecovery()
		for _, g := range gateways {
			setTimeout(t, g, patient)
			dial(t, g).expectAll("set", keysOn(t, cluster, "probe", 0, 1, 2), "1", "STORED")
		}
		load.verify(outcomeUnknown, unavailable)
	})
}

func TestFailoverOfADistantCluster(t *testing.T) { onEachEncoding(t, testFailoverOfADistantCluster) }

func testFailoverOfADistantCluster(t *testing.T) {
	testClusterFailover(t, (*harness.Redis).Kill, func(t *testing.T, cluster *harness.Cluster) string {
		_, url := distantRelay(t, cluster)
		return url
	})
}
