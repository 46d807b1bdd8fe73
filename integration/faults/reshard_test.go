package faults

import (
	"context"
	"reflect"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// mover reshards a cluster as redis-cli does, in steps that a test can hold.
type mover struct {
	t       *testing.T
	cluster *harness.Cluster
	owners  map[int]*harness.Redis // of the slots that hold the test's keys
}

func newMover(t *testing.T, keys []string) *mover {
	cluster := harness.StartCluster(t, 3, "--cluster-allow-replica-migration", "no", "--cluster-node-timeout", "120000")
	m := &mover{t, cluster, map[int]*harness.Redis{}}
	for _, key := range keys {
		slot := slotOf(t, cluster, key)
		m.owners[slot] = cluster.Masters[firstOwner(slot)]
	}
	return m
}

// begin marks the slots of the test's keys as on their way to target.
func (m *mover) begin(target *harness.Redis) {
	for slot, owner := range m.owners {
		if owner != target {
			command(m.t, target, "CLUSTER", "SETSLOT", slot, "IMPORTING", m.cluster.ID(owner))
			command(m.t, owner, "CLUSTER", "SETSLOT", slot, "MIGRATING", m.cluster.ID(target))
		}
	}
}

// carry moves their keys.
func (m *mover) carry(target *harness.Redis) {
	for slot, owner := range m.owners {
		for owner != target {
			keys, err := owner.Client.ClusterGetKeysInSlot(context.Background(), slot, 100).Result()
			must.Succeed(m.t, err)
			if len(keys) == 0 {
				break
			}
			for _, key := range keys {
				command(m.t, owner, "MIGRATE", "127.0.0.1", harness.Port(target.Addr), key, 0, 60000)
			}
		}
	}
}

// end hands the slots over.
func (m *mover) end(target *harness.Redis) {
	m.hand(target)
	m.awaitEpochs(target)
}

func (m *mover) hand(target *harness.Redis) {
	id := m.cluster.ID(target)
	for slot, owner := range m.owners {
		if owner != target {
			for _, node := range append([]*harness.Redis{target, owner}, m.cluster.Masters...) {
				command(m.t, node, "CLUSTER", "SETSLOT", slot, "NODE", id)
			}
			m.owners[slot] = target
		}
	}
}

// A node that took the slots next without knowing this epoch would lose them.
func (m *mover) awaitEpochs(target *harness.Redis) {
	until(m.t, "the nodes to agree on the epochs", func() bool {
		for _, node := range m.cluster.Masters {
			if !reflect.DeepEqual(m.epochs(node), m.epochs(target)) {
				return false
			}
		}
		return true
	})
}

func (m *mover) epochs(node *harness.Redis) map[string]string {
	nodes, err := node.Client.ClusterNodes(context.Background()).Result()
	must.Succeed(m.t, err)
	epochs := map[string]string{}
	for line := range strings.Lines(nodes) {
		words := strings.Fields(line)
		epochs[words[0]] = words[6]
	}
	return epochs
}

func TestResharding(t *testing.T) { onEachEncoding(t, testResharding, flipping) }

func testResharding(t *testing.T) {
	keys := named("key", keyCount)
	m := newMover(t, keys)
	cluster := m.cluster
	load := startLoad(t, startGateways(t, cluster.URL(), patient), keys)
	moveAll := func(target *harness.Redis) {
		// The redirected writes also find no script there.
		command(t, target, "SCRIPT", "FLUSH")
		for _, step := range []func(*harness.Redis){m.begin, m.carry, m.end} {
			step(target)
			load.advance(20)
		}
	}

	moveAll(cluster.Masters[1])
	added := cluster.AddMaster()
	moveAll(added)
	moveAll(cluster.Masters[0])

	asks, moves, served := stat(t, added, "errorstat_ASK:count="), 0, stat(t, added, "cmdstat_evalsha:calls=")
	id := cluster.ID(added)
	for _, node := range cluster.Masters[:3] {
		moves += stat(t, node, "errorstat_MOVED:count=")
		command(t, node, "CLUSTER", "FORGET", id)
	}
	added.Stop()
	load.verify()
	if asks == 0 || moves == 0 || served == 0 {
		t.Errorf("the load missed the resharding: %d ASK, %d MOVED, %d writes on the new master", asks, moves, served)
	}
}

func TestFlushDuringResharding(t *testing.T) { onEachEncoding(t, testFlushDuringResharding) }

func testFlushDuringResharding(t *testing.T) {
	keys := named("old", 20)
	m := newMover(t, keys)
	gateways := startGateways(t, m.cluster.URL(), patient)
	writer, flusher := dial(t, gateways[0]), dial(t, gateways[1])
	load := startLoad(t, gateways, named("busy", keyCount))
	fill := func() {
		for _, key := range keys {
			writer.expect("set "+key+" 1", "STORED")
		}
	}
	expectNone := func() {
		for _, key := range keys {
			writer.expect("get "+key, "")
		}
	}

	// While slots are in transit, a flush cannot be sure.
	fill()
	m.begin(m.cluster.Masters[0])
	flusher.expect("flush_all", unavailable)
	m.carry(m.cluster.Masters[0])
	m.end(m.cluster.Masters[0])
	flusher.expect("flush_all", "OK")
	expectNone()

	for _, target := range m.cluster.Masters[1:] {
		fill()
		m.begin(target)
		m.carry(target)
		// The flush begins while the keys are on a master that does not own them yet.
		flusher.post("flush_all")
		m.hand(target)
		flusher.await("OK")
		expectNone()
		m.awaitEpochs(target)
	}
	load.stop()
}

func TestBouncingRedirects(t *testing.T) { onEachEncoding(t, testBouncingRedirects) }

func testBouncingRedirects(t *testing.T) {
	m := newMover(t, nil)
	cluster := m.cluster
	gateways := startGateways(t, cluster.URL(), patient)
	load := startLoad(t, gateways[:1], named("key", keyCount))
	setTimeout(t, gateways[1], impatient)

	slot := slotOf(t, cluster, "bounced")
	owner, other := cluster.Masters[firstOwner(slot)], cluster.Masters[(firstOwner(slot)+1)%3]
	command(t, owner, "CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(other))
	c := dial(t, gateways[1])
	c.expect("get bounced", unavailable)
	bounces := stat(t, owner, "errorstat_MOVED:count=") + stat(t, other, "errorstat_MOVED:count=")
	t.Logf("one request bounced %d times in %v", bounces, impatient)
	if bounces < 2 || bounces > 30 {
		t.Errorf("%d redirects are no backoff", bounces)
	}

	command(t, owner, "CLUSTER", "SETSLOT", slot, "NODE", cluster.ID(owner))
	setTimeout(t, gateways[1], patient)
	c.expect("set bounced 1", "STORED")
	load.verify()
}
