// Package redis_test runs gateway processes on each kind of Redis deployment,
// with gomemcache on one side and redis-cli on the other.
package redis_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

func connect(t *testing.T, g *harness.Gateway) *memcache.Client {
	client := memcache.New(g.Addr)
	client.Timeout = harness.Patience
	t.Cleanup(func() { _ = client.Close() })
	harness.Eventually(t, "the gateway to reach Redis", func() error {
		if _, err := client.Get("absent"); !errors.Is(err, memcache.ErrCacheMiss) {
			return fmt.Errorf("not a miss: %w", err)
		}
		return nil
	})
	return client
}

func fetch(t *testing.T, client *memcache.Client, key string) *memcache.Item {
	t.Helper()
	item, err := client.Get(key)
	must.Succeed(t, err)
	return item
}

// cli runs redis-cli, which follows a cluster's redirects.
func cli(t *testing.T, server *harness.Redis, args ...string) string {
	t.Helper()
	args = append([]string{"-c", "-e", "--raw", "-h", "127.0.0.1", "-p", harness.Port(server.Addr)}, args...)
	out, err := exec.CommandContext(t.Context(), harness.Program(t, "redis-cli"), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("redis-cli %q: %v\n%s", args, err, out)
	}
	return strings.TrimSuffix(string(out), "\n")
}

// documented returns the code block of docs/storage.md that has the given words,
// so that the tests run what users read.
func documented(t *testing.T, words string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "storage.md"))
	must.Succeed(t, err)
	for i, block := range strings.Split(string(page), "```") {
		if _, code, _ := strings.Cut(block, "\n"); i%2 == 1 && strings.Contains(code, words) {
			return code
		}
	}
	t.Fatalf("docs/storage.md has no code block with %q", words)
	return ""
}

// exercise makes the store use every Redis command that it has.
func exercise(t *testing.T, g *harness.Gateway) {
	t.Helper()
	client := connect(t, g)
	must.Succeed(t, client.Set(&memcache.Item{Key: "n", Value: []byte("4"), Expiration: 500}))
	must.Succeed(t, client.Append(&memcache.Item{Key: "n", Value: []byte("1")}))
	must.Succeed(t, client.Touch("n", 900))
	must.Succeed(t, client.Touch("n", 0))
	n, err := client.Increment("n", 1)
	must.Succeed(t, err)
	must.Be(t, "the counter", n, 42)
	must.Be(t, "the value", string(fetch(t, client, "n").Value), "42")
	must.Be(t, "the meta replies", converse(t, g, "mg n s t\r\nmd n I\r\nmg n t\r\nmd n\r\nms kept 0\r\n\r\n"),
		"HD s2 t-1\r\nHD\r\nHD t-1 X W\r\nHD\r\nHD\r\n")
	harness.Eventually(t, "stats to count the item", func() error {
		if stats := converse(t, g, "stats\r\n"); !strings.Contains(stats, "STAT curr_items 1\r\n") {
			return errors.New(stats)
		}
		return nil
	})
	must.Succeed(t, client.FlushAll())
	_, err = client.Get("kept")
	must.Be(t, "a get after flush_all", err, memcache.ErrCacheMiss)
}

func TestCluster(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	node := cluster.Masters[0]
	g := harness.StartGateway(t, "--redis", node.URL())
	exercise(t, g)
	g.Rcctl(t, "", "config", "set", "value_encoding", "raw")
	client := connect(t, g)

	t.Run("keys land on every master, and flush_all takes only them", func(t *testing.T) {
		keys := make([]string, 90)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
			must.Succeed(t, client.Set(&memcache.Item{Key: keys[i], Value: []byte(keys[i])}))
		}
		items, err := client.GetMulti(keys)
		must.Succeed(t, err)
		must.Be(t, "the number of hits", len(items), len(keys))
		for _, master := range cluster.Masters {
			if len(master.Client.Keys(t.Context(), "rc:*").Val()) == 0 {
				t.Errorf("%s holds no key", master.Addr)
			}
		}

		others := []string{"session:1", "rc", "rcx:1", "rc.shop:1", "redcouch:sys:cas_counter"}
		for _, key := range others {
			cli(t, node, "SET", key, "mine")
		}
		must.Succeed(t, client.FlushAll())
		for _, master := range cluster.Masters {
			must.Be(t, "what is left of rc:*", cli(t, master, "KEYS", "rc:*"), "")
		}
		for _, key := range others {
			must.Be(t, key, cli(t, node, "GET", key), "mine")
		}
	})

	t.Run("redis-cli reads what a memcached client wrote", func(t *testing.T) {
		must.Succeed(t, client.Set(&memcache.Item{Key: "greeting", Value: []byte("hello"), Flags: 7, Expiration: 500}))
		cas := fetch(t, client, "greeting").CasID
		must.Be(t, "the hash", cli(t, node, "HMGET", "rc:greeting", "d", "f", "c"), fmt.Sprint("hello\n7\n", cas))
		if ttl, _ := strconv.Atoi(cli(t, node, "TTL", "rc:greeting")); ttl < 400 || ttl > 500 {
			t.Errorf("the TTL is %d", ttl)
		}
	})

	t.Run("a memcached client reads what redis-cli wrote", func(t *testing.T) {
		cli(t, node, "HSET", "rc:bare", "d", "from Redis")
		item := fetch(t, client, "bare")
		must.Be(t, "the value", string(item.Value), "from Redis")

		cli(t, node, "EVAL", documented(t, "redis.call('TIME')"), "1", "rc:bare", "newer", "3", "500")
		must.Be(t, "a cas from before the script", client.CompareAndSwap(item), memcache.ErrCASConflict)
		item = fetch(t, client, "bare")
		must.Be(t, "the item", fmt.Sprint(string(item.Value), " ", item.Flags), "newer 3")
		must.Succeed(t, client.CompareAndSwap(item))
	})

	t.Run("value_encoding hex", func(t *testing.T) {
		g.Rcctl(t, "", "config", "set", "value_encoding", "hex")
		harness.Eventually(t, "a write in hex", func() error {
			must.Succeed(t, client.Set(&memcache.Item{Key: "greeting", Value: []byte("hello")}))
			if got := cli(t, node, "HMGET", "rc:greeting", "d", "v"); got != "\n68656c6c6f" {
				return fmt.Errorf("the fields d and v are %q", got)
			}
			return nil
		})
		must.Be(t, "the value", string(fetch(t, client, "greeting").Value), "hello")
	})
}
