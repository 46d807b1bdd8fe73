package faults

import (
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// expectRefusals checks that every kind of write gets the given error, and
// leaves no trace. The key "kept" must hold 10.
func expectRefusals(t *testing.T, c *client, server *harness.Redis, want string) {
	t.Helper()
	dump := func(key string) string { return server.Client.Dump(t.Context(), "rc:"+key).Val() }
	before := dump("kept")
	c.post("replace kept 2", "append kept 2", "incr kept 2", "add fresh 2", "set new 2")
	c.await(want, want, want, want, want)
	if after := dump("kept"); before == "" || after != before || dump("fresh")+dump("new") != "" {
		t.Errorf("refused writes turned %q into %q, and made %q", before, after, dump("fresh"))
	}
	c.expect("get kept", "10")
	c.expect("mg kept t", "HD t-1")
}

func TestRedisOutOfMemory(t *testing.T) { onEachEncoding(t, testRedisOutOfMemory) }

func testRedisOutOfMemory(t *testing.T) {
	server := harness.StartRedis(t)
	gateways := startGateways(t, server.URL(), patient)
	c := dial(t, gateways[0])
	c.expectAll("set", []string{"kept", "outdated"}, "10", "STORED")
	load := startLoad(t, gateways, named("key", keyCount))

	command(t, server, "CONFIG", "SET", "maxmemory", "1")
	expectRefusals(t, c, server, outOfMemory)
	c.post("set outdated 2", "get outdated")
	c.await(outOfMemory, "")
	c.expect("delete kept", "DELETED")
	load.awaitErrors()
	command(t, server, "CONFIG", "SET", "maxmemory", "0")
	c.expect("add kept 1", "STORED")
	load.verify(outOfMemory)
}

func TestRedisReadOnly(t *testing.T) { onEachEncoding(t, testRedisReadOnly) }

func testRedisReadOnly(t *testing.T) {
	server := harness.StartRedis(t)
	// A write's last try leaves Redis a tenth of this to refuse it, or its outcome is unknown.
	gateways := startGateways(t, server.URL(), 8*impatient)
	c := dial(t, gateways[0])
	c.expect("set kept 10", "STORED")
	load := startLoad(t, gateways, named("key", keyCount))

	command(t, server, "REPLICAOF", "127.0.0.1", harness.Port(harness.Addr(t)))
	expectRefusals(t, c, server, unavailable)
	load.awaitErrors()
	command(t, server, "REPLICAOF", "NO", "ONE")
	load.awaitRecovery()
	c.expect("set kept 1", "STORED")
	load.verify(unavailable, outcomeUnknown)
}

func TestRedisLoading(t *testing.T) { onEachEncoding(t, testRedisLoading) }

func testRedisLoading(t *testing.T) {
	// Loading takes 50 ms a key, and Redis answers between keys.
	server := harness.StartRedis(t, "--save", "3600 1", "--rdbcompression", "no",
		"--key-load-delay", "50000", "--loading-process-events-interval-bytes", "1024")
	ballast := server.Client.Pipeline()
	for _, key := range named("ballast", 3000) {
		ballast.Set(t.Context(), key, strings.Repeat("x", 1024), 0)
	}
	_, err := ballast.Exec(t.Context())
	must.Succeed(t, err)
	gateways := startGateways(t, server.URL(), patient)
	setTimeout(t, gateways[1], 2*impatient)
	waiting, hurried := dial(t, gateways[0]), dial(t, gateways[1])
	waiting.expect("set kept 10", "STORED")
	load := startLoad(t, gateways, named("key", keyCount))

	server.Stop()
	server.Start()
	until(t, "the gateways to meet LOADING", func() bool { return stat(t, server, "errorstat_LOADING:count=") > 10 })
	waiting.post("append kept 1", "incr kept 1", "get kept")
	hurried.post("get kept", "set fresh 1")
	hurried.await(unavailable)
	if got := hurried.next(); got != unavailable && got != outcomeUnknown {
		t.Errorf("a set got %q", got)
	}

	command(t, server, "CONFIG", "SET", "key-load-delay", "0")
	waiting.await("STORED", "102", "102")
	load.verify(unavailable, outcomeUnknown)
}
