package control

import (
	"fmt"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// The sweep takes as long as the test likes, since Redis refuses to be scanned.
func TestDelayedFlushIsACutOnEveryNode(t *testing.T) {
	t.Parallel()
	redis := harness.StartRedis(t)
	scans := func(right string) {
		must.Succeed(t, redis.Client.Do(t.Context(), "ACL", "SETUSER", "default", right).Err())
	}
	nodes := startNodes(t, "ab", "--etcd", sharedEtcd.Addr, "--cluster", clusterName(), "--redis", redis.URL())
	nodes[0].set("backend_timeout", "30s")
	a, b := nodes[0].dial(), nodes[1].dial()
	const count = 200
	for i := range count {
		if i == count/2 {
			nodes[1].awaitRevision(nodes[0].set("value_encoding", "compact"))
		}
		must.Be(t, "set", a.set(fmt.Sprint("old", i), "v"), stored)
	}
	must.Be(t, "set", a.set("sign", "v"), stored)
	scans("-scan")

	must.Be(t, "flush_all", a.ask("flush_all 1"), "OK")
	due := time.Now().Add(time.Second)
	await(t, "the other node to hide an old item", miss, func() string { return b.get("sign") })
	time.Sleep(time.Until(due.Add(300 * time.Millisecond))) // Redis and the nodes time the cut by two clocks.
	must.Be(t, "a later flush_all", b.ask("flush_all 3600"), "OK")
	for i := range count {
		c := []*client{a, b}[i%2]
		must.Be(t, "set", c.set(fmt.Sprint("new", i), "v"), stored)
		if i%4 < 2 { // The rest is left to the sweep.
			must.Be(t, "an old item", c.get(fmt.Sprint("old", i)), miss)
		}
	}

	scans("+scan")
	await(t, "the sweep to leave only the new items", count, func() int { return len(redis.Client.Keys(t.Context(), "rc:*").Val()) })
	for i := range count {
		must.Be(t, "a new item", b.get(fmt.Sprint("new", i)), "v")
	}
}

func TestFlushSparesWhatIsWrittenAfterItBegins(t *testing.T) {
	t.Parallel()
	redis, relay := harness.StartRedis(t), harness.NewRelay(t)
	must.Succeed(t, redis.Client.Eval(t.Context(), "for i = 1, 50000 do redis.call('SET', 'foreign' .. i, '') end return 1", nil).Err())
	far := startNode(t, "far", "--redis", "redis://"+relay.Forward(redis.Addr))
	far.set("backend_timeout", "30s")
	writer := startNode(t, "near", "--redis", redis.URL())
	writer.set("backend_timeout", "30s")
	await(t, "the far node's search for hashes to end", miss, func() string { return far.get("k") })
	c := writer.dial()
	for i := range 200 {
		must.Be(t, "set", c.set(fmt.Sprint("old", i), "v"), stored)
	}

	must.Succeed(t, redis.Client.ConfigResetStat(t.Context()).Err()) // A new cluster has scanned for hashes.
	relay.Shape(10*time.Millisecond, 0)
	flushed, flusher := make(chan string, 1), far.dial()
	go func() { flushed <- flusher.ask("flush_all") }()
	// The flush takes the link's delay for doubt about the time, and ten steps outlast that.
	await(t, "the sweep to be under way", true, func() bool {
		var scans int
		_, _ = fmt.Sscanf(redis.Client.InfoMap(t.Context(), "commandstats").Item("Commandstats", "cmdstat_scan"), "calls=%d", &scans)
		return scans >= 10
	})
	for i := range 200 {
		must.Be(t, "set", c.set(fmt.Sprint("new", i), "v"), stored)
	}
	must.Be(t, "flush_all", <-flushed, "OK")
	for i := range 200 {
		must.Be(t, "an old item", c.get(fmt.Sprint("old", i)), miss)
		must.Be(t, "a new item", c.get(fmt.Sprint("new", i)), "v")
	}
}
