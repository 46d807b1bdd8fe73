package faults

import (
	"fmt"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// onEachPair runs a test on two nodes of a cluster, and on two gateways that
// share only their Redis. Only the former can agree on a flush.
func onEachPair(t *testing.T, test func(t *testing.T, start func(url string) []*harness.Gateway)) {
	t.Run("members", func(t *testing.T) {
		test(t, func(url string) []*harness.Gateway { return startMembers(t, harness.StartEtcd(t), url) })
	})
	t.Run("strangers", func(t *testing.T) {
		test(t, func(url string) []*harness.Gateway { return startGateways(t, url, patient) })
	})
}

// addBallast gives a scan some steps to take. Keys that looked like items would make a
// new cluster require logins.
func addBallast(t testing.TB, server *harness.Redis, keys int) {
	command(t, server, "EVAL", "for i = 1, tonumber(ARGV[1]) do redis.call('SET', 'ballast:' .. i, '') end return 1", 0, keys)
}

func (c *client) expectAll(verb string, keys []string, arg, want string) {
	c.t.Helper()
	for _, key := range keys {
		c.post(verb + " " + key + " " + arg)
	}
	for _, key := range keys {
		if got := c.next(); got != want {
			c.t.Fatalf("%s %s got %q, want %q", verb, key, got, want)
		}
	}
}

func itemsIn(t *testing.T, server *harness.Redis) int {
	keys, err := server.Client.Keys(t.Context(), "rc:*").Result()
	must.Succeed(t, err)
	return len(keys)
}

// A cas or a replace that finds its item comes before the flush, so what it
// writes must go too. The model allows nothing else.
func TestHistoriesWithFlushes(t *testing.T) { onEachEncoding(t, testHistoriesWithFlushes) }

func testHistoriesWithFlushes(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(string) []*harness.Gateway) {
		server := harness.StartRedis(t)
		addBallast(t, server, 5000)
		gateways := start(server.URL())
		load := startLoadOf(t, gateways, named("key", keyCount), append([]string{"set", "replace", "replace", "cas", "cas"}, verbs...))
		for _, g := range gateways {
			load.flushThrough(g)
		}
		load.verify()
	})
}

func TestFlushAfterRedisClockSteppedBack(t *testing.T) { onEachEncoding(t, testFlushAfterAStepBack) }

func testFlushAfterAStepBack(t *testing.T) {
	onEachPair(t, func(t *testing.T, start func(string) []*harness.Gateway) {
		mock := harness.StartMock(t, harness.StartRedis(t), harness.Quirks{})
		gateways, keys := start(mock.URL()), named("key", 20)
		clients := []*client{dial(t, gateways[0]), dial(t, gateways[1])}
		for _, step := range []time.Duration{2 * time.Millisecond, 500 * time.Millisecond, time.Hour} {
			clients[0].expectAll("set", keys, "before the step", "STORED")
			mock.StepClock(-step)
			for i := range 4 {
				writer, flusher := clients[i%2], clients[i/2]
				writer.expect("set key 1", "STORED")
				flusher.expect("flush_all", "OK")
				for _, c := range clients {
					c.expectAll("get", append(keys, "key"), "", "")
				}
				writer.post("add key 2", "get key")
				writer.await("STORED", "2")
				flusher.expect("get key", "2")
			}
		}
	})
}

// Redis refuses to be scanned, so a flush that answers has not waited for that.
func TestFlushAnswersAtOnce(t *testing.T) {
	t.Parallel()
	t.Run("compact", testFlushAnswersAtOnce)
}

func testFlushAnswersAtOnce(t *testing.T) {
	server, etcd := harness.StartRedis(t), harness.StartEtcd(t)
	gateways := startMembers(t, etcd, server.URL())
	a, b := dial(t, gateways[0]), dial(t, gateways[1])
	command(t, server, "ACL", "SETUSER", "default", "-scan")
	flushed := func(prefix string) (unread []string) {
		keys := named(prefix, 50)
		b.expectAll("set", keys, "1", "STORED")
		a.expect("flush_all", "OK")
		b.expectAll("get", keys[:5], "", "")
		b.expectAll("delete", keys[5:10], "", "NOT_FOUND")
		b.expectAll("add", keys[10:15], "2", "STORED")
		a.expectAll("get", keys[10:15], "", "2")
		return keys[15:]
	}

	gateways[0].Rcctl(t, "", "config", "set", "shared_with", "default") // for the stranger below
	flushed("first")
	etcd.Kill()
	unread := flushed("outage")

	// Neither learns of the flush from anyone but Redis.
	gateways[1].Kill()
	gateways[1].Start()
	dial(t, gateways[1]).expectAll("get", unread[:10], "", "")
	stranger := harness.StartGateway(t, "--redis", server.URL())
	dial(t, stranger).expectAll("get", unread[10:20], "", "")
	// It cannot be told of the next, which must then remove the items itself.
	a.expect("flush_all", unavailable)

	command(t, server, "ACL", "SETUSER", "default", "+scan")
	a.expect("set new 1", "STORED")
	until(t, "the sweep to leave only the items that came after its flush", func() bool { return itemsIn(t, server) == 1+5 })
	a.expect("get new", "1")
}

func TestFlushesShareASweep(t *testing.T) {
	t.Parallel()
	t.Run("compact", func(t *testing.T) {
		const ballast, flushes = 50_000, 20
		server := harness.StartRedis(t)
		addBallast(t, server, ballast)
		gateways := startMembers(t, harness.StartEtcd(t), server.URL())
		clients := []*client{dial(t, gateways[0]), dial(t, gateways[1])}
		began, before := time.Now(), stat(t, server, "cmdstat_scan:calls=") // A new cluster looks for hashes.
		for i := range flushes {
			clients[i%2].expect(fmt.Sprint("set key", i, " 1"), "STORED")
			clients[i/10].expect("flush_all", "OK")
		}
		// One begins with the first flush, at most one more each second, and one after the last.
		sweeps := 2 + int(time.Since(began)/time.Second)
		awaitSweep(t, server)
		if steps, left := stat(t, server, "cmdstat_scan:calls=")-before, itemsIn(t, server); steps > sweeps*(ballast/1000+2) || left > 0 {
			t.Errorf("%d flushes took %d steps of 1,000 keys over %d keys, and left %d items", flushes, steps, ballast, left)
		}
	})
}

// The client that flushes a full Redis expects room afterwards.
func TestFlushOfAFullRedisRemovesAtOnce(t *testing.T) {
	t.Parallel()
	t.Run("compact", func(t *testing.T) {
		server := harness.StartRedis(t)
		addBallast(t, server, 20_000)
		g := harness.StartGateway(t, "--redis", server.URL())
		g.Rcctl(t, "", "config", "set", "backend_timeout="+patient.String(), "value_encoding=compact")
		c := dial(t, g)
		c.expectAll("set", named("key", 100), "1", "STORED")
		command(t, server, "CONFIG", "SET", "maxmemory", "1")
		c.expect("flush_all", "OK")
		if left := itemsIn(t, server); left > 0 {
			t.Errorf("%d items are left", left)
		}
	})
}

func TestDelayedFlushOutlastsEtcdAndARestart(t *testing.T) {
	onEachEncoding(t, testDelayedFlushOutlasts)
}

func testDelayedFlushOutlasts(t *testing.T) {
	server, etcd, keys := harness.StartRedis(t), harness.StartEtcd(t), named("key", 100)
	g := harness.StartGateway(t, "--redis", server.URL(), "--etcd", etcd.Addr)
	g.Rcctl(t, "", "config", "set", "backend_timeout="+patient.String(), "value_encoding="+firstEncoding(t))
	c := dial(t, g)
	c.expectAll("set", keys, "1", "STORED")
	command(t, server, "ACL", "SETUSER", "default", "-scan")
	c.expect("flush_all 1", "OK")
	due := time.Now().Add(time.Second)
	etcd.Kill()
	g.Kill()
	g.Start()
	time.Sleep(time.Until(due))

	c = dial(t, g)
	c.expectAll("get", keys[:50], "", "")
	c.expect("set new 1", "STORED")
	command(t, server, "ACL", "SETUSER", "default", "+scan")
	etcd.Start()
	until(t, "the removal", func() bool { return itemsIn(t, server) == 1 })
	c.expect("get new", "1")
}
