package routing

import (
	"net/netip"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/routing/topology"
)

// nearHost is the address of the replicas that are in the Router's zone.
const nearHost = "127.0.0.2"

func openInZone(t *testing.T, url string) *Router {
	t.Helper()
	return open(t, topology.Config{URLs: []string{url}, Zone: "near", Networks: topology.Networks{
		netip.MustParsePrefix("127.0.0.0/8"): "far", netip.MustParsePrefix(nearHost + "/32"): "near",
	}})
}

// zonal runs one call, which may lag if it is a read.
func zonal(r *Router, line string) string {
	b := &Batch{Timeout: 2 * time.Second, Zonal: true}
	if add(b, line); !b.last().is(writes) {
		b.MayLag()
	}
	r.Do(b)
	return describe(b)
}

// untilServedBy reads k, always with the right result, until the given zone answers.
func untilServedBy(t *testing.T, r *Router, zone, want string) {
	t.Helper()
	until(t, "the zone "+zone+" to answer", func() bool {
		before := r.ReadsByZone()[zone]
		must.Equal(t, zonal(r, "GET k"), want)
		return r.ReadsByZone()[zone] > before
	})
}

func TestReadsFromAReplicaThatLagsOrFails(t *testing.T) {
	t.Parallel()
	master, relay := harness.StartRedis(t, "--repl-diskless-sync-delay", "0"), harness.NewRelay(t)
	replica := harness.StartRedis(t, "--bind", "127.0.0.1", nearHost, "--replica-announce-ip", nearHost,
		"--replicaof", "127.0.0.1", harness.Port(relay.Forward(master.Addr)))
	r := openInZone(t, master.URL())
	must.Equal(t, zonal(r, "SET k 0"), "OK")
	untilServedBy(t, r, "near", "0")
	must.Equal(t, stat(t, replica, "cmdstat_get:calls=") > 0, true)

	relay.Shape(100*time.Millisecond, 0)
	for i := 1; i <= 20; i++ {
		must.Equal(t, zonal(r, "INCR k"), strconv.Itoa(i))
		must.Equal(t, zonal(r, "GET k"), strconv.Itoa(i))
	}
	untilServedBy(t, r, "near", "20")

	// It still takes its master for present, and hears nothing of another client's write.
	relay.Cut()
	command(t, master, "SET", "other", "new")
	untilServedBy(t, r, "far", "20")
	must.Equal(t, zonal(r, "GET other"), "new")
	relay.Shape(0, 0)
	relay.Mend()
	command(t, replica, "CLIENT", "KILL", "TYPE", "master")
	untilServedBy(t, r, "near", "20")

	replica.Signal(syscall.SIGSTOP)
	untilServedBy(t, r, "far", "20")
	replica.Signal(syscall.SIGCONT)
	untilServedBy(t, r, "near", "20")
	replica.Kill()
	untilServedBy(t, r, "far", "20")
}

func TestReadsFromAClusterReplica(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 1, "--bind", "127.0.0.1", nearHost, "--repl-diskless-sync-delay", "0")
	master := cluster.Masters[0]
	far, near := cluster.AddReplica(master), cluster.AddReplica(master)
	config := topology.Config{URLs: []string{master.URL()}, Zone: "near"}
	// Only Valkey can tell its own zone.
	if near.Client.ConfigSet(t.Context(), "availability-zone", "near").Err() != nil {
		command(t, near, "CONFIG", "SET", "cluster-announce-ip", nearHost)
		config.Networks = topology.Networks{netip.MustParsePrefix(nearHost + "/32"): "near"}
	}
	r := open(t, config)
	must.Equal(t, zonal(r, "SET k v"), "OK")
	untilServedBy(t, r, "near", "v")

	atMaster := stat(t, master, "cmdstat_get:calls=")
	expect(t, r, "v", "GET k")
	must.Equal(t, stat(t, master, "cmdstat_get:calls="), atMaster+1)
	must.Equal(t, stat(t, near, "cmdstat_get:calls=") > 0, true)
	must.Equal(t, stat(t, far, "cmdstat_get:calls="), 0)

	// The replica is told only that the key is gone.
	other, slot := cluster.AddMaster(), topology.SlotOf([]byte("k"))
	command(t, other, "CLUSTER", "SETSLOT", slot, "IMPORTING", cluster.ID(master))
	command(t, master, "CLUSTER", "SETSLOT", slot, "MIGRATING", cluster.ID(other))
	command(t, master, "MIGRATE", "127.0.0.1", harness.Port(other.Addr), "k", 0, 60000)
	until(t, "the replica to lose the key", func() bool { return stat(t, near, "db0:keys=") == 0 })
	// Valkey's replicas know better, and redirect.
	asked := func() int { return stat(t, near, "cmdstat_get:calls=") + stat(t, near, "errorstat_ASK:count=") }
	before := asked()
	until(t, "the replica to be asked", func() bool {
		must.Equal(t, zonal(r, "GET k"), "v")
		return asked() > before
	})
}
