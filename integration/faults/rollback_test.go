package faults

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

// awaitBeats waits until each gateway has had a beat confirmed that is later than
// the call. They beat side by side, so that takes more beats than there are gateways.
func awaitBeats(t *testing.T, server *harness.Redis) {
	beats := map[string]bool{}
	until(t, "the gateways to beat", func() bool {
		for _, key := range server.Client.Keys(t.Context(), "rc.:pulse:*").Val() {
			beats[server.Client.HGet(t.Context(), key, "beat").Val()] = true
		}
		return len(beats) > 3
	})
}

// loseWrites has server take a snapshot, and then lose what change does.
func loseWrites(t *testing.T, server *harness.Redis, change func()) {
	awaitBeats(t, server)
	command(t, server, "SAVE")
	change()
	awaitBeats(t, server)
	server.Kill()
}

func TestRollback(t *testing.T) { onEachEncoding(t, testRollback) }

func testRollback(t *testing.T) {
	// Loading is slow enough for the gateways to connect during it.
	cluster := harness.StartCluster(t, 2, "--save", "3600 1", "--cluster-node-timeout", "120000",
		"--key-load-delay", "5000", "--loading-process-events-interval-bytes", "1024")
	crashing := cluster.Masters[0] // which has the slot of {b}
	gateways := startGateways(t, cluster.URL(), patient)
	a, b := dial(t, gateways[0]), dial(t, gateways[1])
	deleted, overwritten, elsewhere := named("{b}deleted", 50), named("{b}overwritten", 50), named("{a}other", 10)
	for _, keys := range [][]string{deleted, overwritten, elsewhere} {
		a.expectAll("set", keys, "1", "STORED")
	}

	awaitBeats(t, crashing)
	crashing.Stop()
	crashing.Start()
	b.expectAll("get", deleted, "", "1")

	loseWrites(t, crashing, func() {
		a.expectAll("delete", deleted, "", "DELETED")
		a.expectAll("set", overwritten, "2", "STORED")
	})
	// These wait in the gateways from before the master is back.
	a.post("get "+deleted[0], "incr "+deleted[1]+" 1")
	b.post("get " + overwritten[0])
	crashing.Start()
	for _, got := range []string{a.next(), a.next(), b.next()} {
		if got != "" && got != "NOT_FOUND" && got != unavailable && got != outcomeUnknown {
			t.Errorf("a request that waited for the master got %q", got)
		}
	}
	newcomer := harness.StartGateway(t, "--redis", cluster.URL())
	setTimeout(t, newcomer, patient)
	for _, c := range []*client{a, b, dial(t, newcomer)} {
		c.expectAll("get", append(deleted, overwritten...), "", "")
		c.expectAll("get", elsewhere, "", "1")
	}
	a.post("incr "+deleted[1]+" 1", "touch "+deleted[1]+" 0", "replace "+deleted[1]+" 3", "add "+deleted[2]+" 3", "set "+deleted[3]+" 3", "delete "+deleted[4])
	a.await("NOT_FOUND", "NOT_FOUND", "NOT_STORED", "STORED", "STORED", "NOT_FOUND")
	b.expectAll("get", deleted[2:4], "", "3")
	if log := gateways[0].Log(); !strings.Contains(log, "after_rollback keep") {
		t.Errorf("the log does not say how to undo it:\n%s", log)
	}

	gateways[0].Rcctl(t, "", "config", "set", "after_rollback", "keep")
	a.expectAll("get", append(overwritten, deleted[:2]...), "", "1")
	a.post("get "+deleted[2], "get "+deleted[4])
	a.await("3", "")
	gateways[0].Rcctl(t, "", "config", "set", "after_rollback", "hide")
	a.expect("get "+deleted[0], "1")
}

// As when both are on one machine. The namespace of a Couchbase SDK keeps its items.
func TestRollbackWhileTheGatewayRestarts(t *testing.T) {
	t.Parallel()
	server, pool := harness.StartRedis(t), harness.Addr(t)
	g := harness.StartGateway(t, "--redis", server.URL(), "--listen", "shop="+pool, "--drain-timeout", "100ms")
	setTimeout(t, g, patient)
	sdk := packet.Dial(t, pool)
	sdk.Expect(0, packet.Packet{Opcode: packet.Hello, Key: "sdk"})
	sdk.Expect(0, packet.Packet{Opcode: packet.Set, Key: "document", Extras: packet.Item(0, 0), Value: "1"})
	c := dial(t, g)
	c.expect("set session 1", "STORED")
	loseWrites(t, server, func() { c.expect("delete session", "DELETED") })
	g.Stop()
	server.Start()
	g.Start()
	dial(t, g).expect("get session", "")
	(&client{t, gatewaytest.Dial(t, pool)}).expect("get document", "1")
}

func TestHiddenItemsGoAfterADay(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	mock := harness.StartMock(t, server, harness.Quirks{})
	g := harness.StartGateway(t, "--redis", mock.URL(), "--drain-timeout", "100ms")
	setTimeout(t, g, patient)
	c := dial(t, g)
	c.expectAll("set", named("old", 20), "1", "STORED")
	loseWrites(t, server, func() {})
	server.Start()
	awaitBeats(t, server)
	c.expect("set new 1", "STORED")
	for _, later := range []struct {
		by    time.Duration
		items int
	}{{23 * time.Hour, 21}, {3 * time.Hour, 1}} {
		g.Stop()
		mock.StepClock(later.by)
		g.Start()
		awaitBeats(t, server)
		c = dial(t, g)
		c.expectAll("get", named("old", 20), "", "")
		c.expect("get new", "1")
		awaitBeats(t, server)
		until(t, strconv.Itoa(later.items)+" items", func() bool { return itemsIn(t, server) == later.items })
	}
}

func TestASnapshotFromBeforeTheFirstBeat(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	command(t, server, "HSET", "rc:session", "d", "1")
	command(t, server, "SAVE")
	s := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, server.URL())})
	c := s.Dial()
	c.Expect("delete session\r\n", "DELETED\r\n")
	server.Kill()
	server.Start()
	for range 3 {
		nextBeat(t, server)
	}
	c.Lacks("session")
	s.Set(func(s *gateway.Settings) { s.KeepAfterRollback = true })
	c.Has("session", "1")
}

// The replica lacks only the last moment, as it does after any failover under load.
func TestAFailoverThatLosesAWriteKeepsTheOtherItems(t *testing.T) {
	t.Parallel()
	master := harness.StartRedis(t)
	replica := harness.StartRedis(t, "--replicaof", "127.0.0.1", harness.Port(master.Addr))
	name := harness.StartMock(t, master, harness.Quirks{})
	// A server that has only just started is taken to have loaded a snapshot.
	command(t, replica, "CONFIG", "SET", "appendonly", "yes")
	c := gatewaytest.Start(t, gateway.Config{Store: gatewaytest.RedisAt(t, name.URL())}).Dial()
	c.Set("session", "1")
	until(t, "the replica to have the item", func() bool { return replica.Client.Exists(t.Context(), "rc:session").Val() == 1 })
	nextBeat(t, replica)

	command(t, replica, "REPLICAOF", "NO", "ONE")
	c.Set("lost", "1")
	nextBeat(t, master)
	name.Point(replica)
	master.Kill()
	until(t, "the gateway to reach the replica", func() bool { return pulseOf(t, replica, "resumed") != "0" })
	nextBeat(t, replica)
	nextBeat(t, replica) // A rollback takes two.
	c.Lacks("lost")
	c.Has("session", "1")
}

// nextBeat returns once the beat before has been confirmed, if there is one gateway.
func nextBeat(t *testing.T, server *harness.Redis) {
	beat := pulseOf(t, server, "beat")
	until(t, "another beat", func() bool { return pulseOf(t, server, "beat") != beat })
}

func pulseOf(t *testing.T, server *harness.Redis, field string) string {
	for _, key := range server.Client.Keys(t.Context(), "rc.:pulse:*").Val() {
		return server.Client.HGet(t.Context(), key, field).Val()
	}
	return "0"
}
