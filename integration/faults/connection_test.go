package faults

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestScriptFlushAndRestart(t *testing.T) { onEachEncoding(t, testScriptFlushAndRestart) }

func testScriptFlushAndRestart(t *testing.T) {
	// With a save point, a node that is stopped keeps its items.
	cluster := harness.StartCluster(t, 3, "--save", "3600 1", "--cluster-node-timeout", "120000")
	gateways := startGateways(t, cluster.URL(), patient)

	load := startLoad(t, gateways, named("flush", keyCount))
	for range 10 {
		for _, master := range cluster.Masters {
			command(t, master, "SCRIPT", "FLUSH")
		}
		load.advance(5)
	}
	load.verify()
	node := cluster.Masters[0]
	if stat(t, node, "errorstat_NOSCRIPT:count=") < 2 {
		t.Error("the load did not miss its script")
	}

	load = startLoad(t, gateways, named("restart", keyCount))
	node.Stop()
	node.Start()
	// The only errors are for what was on the wire, and what waited behind it.
	load.verify(outcomeUnknown, unavailable)
	startLoad(t, gateways, named("after", keyCount)).verify()
}

func TestConnectionCutAfterAWrite(t *testing.T) { onEachEncoding(t, testConnectionCutAfterAWrite) }

func testConnectionCutAfterAWrite(t *testing.T) {
	server := harness.StartRedis(t)
	proxy := startProxy(t, server)
	gateways := startGateways(t, "redis://"+proxy.Listen, patient)
	// This toxic swallows the replies, and its removal cuts the connections.
	loseReplies := func() (cut func()) { return spoilReplies(t, proxy, "timeout", `{"timeout": 0}`) }

	c := dial(t, gateways[0])
	c.post("set counter 10", "set text a", "set other x")
	c.await("STORED", "STORED", "STORED")
	c.post("incr counter 0", "append absent x") // Alone on their keys, they have scripts of their own to load.
	c.await("10", "NOT_STORED")
	cut := loseReplies()
	c.post("incr counter 1", "append text b", "get other")
	until(t, "Redis to run the writes", func() bool {
		return storedValue(t, server, "text") == "ab"
	})
	cut()
	c.await(outcomeUnknown, outcomeUnknown, "x")
	c.post("get counter", "get text")
	c.await("11", "ab")

	load := startLoad(t, gateways, named("key", keyCount))
	for range 5 {
		// Redis holds the next writes back until their replies have nowhere to go.
		command(t, server, "CLIENT", "PAUSE", patient.Milliseconds(), "WRITE")
		until(t, "a write to reach Redis", func() bool { return stat(t, server, "blocked_clients:") > 0 })
		cut := loseReplies()
		command(t, server, "CLIENT", "UNPAUSE")
		until(t, "Redis to run it", func() bool { return stat(t, server, "blocked_clients:") == 0 })
		cut()
		load.advance(20)
	}
	history := load.stop(outcomeUnknown, unavailable)
	if !slices.ContainsFunc(history, func(e event) bool { return e.text == outcomeUnknown }) {
		t.Error("no write lost its reply")
	}
	load.check(history)
}

func TestSlowRedis(t *testing.T) { onEachEncoding(t, testSlowRedis) }

func testSlowRedis(t *testing.T) {
	server := harness.StartRedis(t)
	proxy := startProxy(t, server)
	load := startLoad(t, startGateways(t, "redis://"+proxy.Listen, impatient), named("key", keyCount))
	// Each reply arrives while later requests are waiting for theirs.
	heal := spoilReplies(t, proxy, "latency", `{"latency": 1500}`)
	load.awaitErrors()
	load.advance(2)
	heal()
	load.verify(outcomeUnknown, unavailable)
}

func TestSilentShard(t *testing.T) { onEachEncoding(t, testSilentShard) }

func testSilentShard(t *testing.T) {
	const timeout = 2 * time.Second
	cluster := harness.StartCluster(t, 3, "--cluster-node-timeout", "120000")
	gateways := startGateways(t, cluster.URL(), timeout)
	silent, lost, well := cluster.Masters[0], keysOn(t, cluster, "probe", 0)[0], keysOn(t, cluster, "probe", 1)[0]
	others := startLoad(t, gateways, keysOn(t, cluster, "other", 1, 2))
	affected := startLoad(t, gateways, keysOn(t, cluster, "own", 0))
	connections := stat(t, silent, "total_connections_received:")

	silent.Signal(syscall.SIGSTOP)
	frozen := time.Now()
	c := dial(t, gateways[0])
	c.expect("get "+lost, unavailable)
	t.Logf("with backend_timeout %v, a get failed after %v", timeout, time.Since(frozen).Round(time.Millisecond))
	// Requests for a healthy shard succeed in the same pipeline too.
	c.post("get "+lost, "get "+well, "set "+well+" 1", "incr "+well+" 1", "get "+well)
	c.await(unavailable, "", "STORED", "2", "2")
	affected.awaitErrors()
	others.advance(20)
	silent.Signal(syscall.SIGCONT)
	seconds := int(time.Since(frozen).Seconds())

	others.verify()
	affected.verify(outcomeUnknown, unavailable)
	connections = stat(t, silent, "total_connections_received:") - connections
	t.Logf("%d new connections after %d s of silence", connections, seconds)
	if connections > len(gateways)*(2+seconds) {
		t.Error("that is a storm")
	}
}

func TestRedisUnreachableAtStart(t *testing.T) { onEachEncoding(t, testRedisUnreachableAtStart) }

func testRedisUnreachableAtStart(t *testing.T) {
	server := harness.StartRedis(t)
	server.Kill()
	gateways := startGateways(t, server.URL(), impatient)
	c := dial(t, gateways[0])
	asked := time.Now()
	c.post("set key 1", "get key")
	c.await(unavailable, unavailable)
	t.Logf("with backend_timeout %v, the requests failed after %v", impatient, time.Since(asked).Round(time.Millisecond))

	server.Start()
	started := time.Now()
	for _, g := range gateways {
		setTimeout(t, g, patient)
	}
	c.expect("get key", "")
	t.Logf("served %v after Redis started", time.Since(started).Round(time.Millisecond))
	startLoad(t, gateways, named("key", keyCount)).verify()
}

// The gateways' own writes, such as their beats, must not hold the reads up.
func TestAPauseOfWritesThatOutlastsALease(t *testing.T) {
	t.Parallel()
	server := harness.StartRedis(t)
	g := harness.StartGateway(t, "--redis", server.URL())
	setTimeout(t, g, patient)
	reader, writer := dial(t, g), dial(t, g)
	writer.expect("set key 1", "STORED")
	command(t, server, "CLIENT", "PAUSE", 10*patient.Milliseconds(), "WRITE")
	writer.post("set other 1")
	// That is past a renewal of the lease in the ledger.
	for began := time.Now(); time.Since(began) < 6*time.Second; time.Sleep(100 * time.Millisecond) {
		reader.expect("get key", "1")
	}
	command(t, server, "CLIENT", "UNPAUSE")
	writer.await("STORED")
}
