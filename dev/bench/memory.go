package main

import (
	"bufio"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var (
	idleMemory = &figure{"resident memory", "KiB per connection", 1}
	itemMemory = &figure{"memory of the store", "bytes per item", 0}
)

// Memory hardly varies, so one round is enough.
var memoryUse = []workload{
	{name: "idle", title: "10,000 idle connections", probe: idling(10_000), rounds: 1,
		subject: fresh(gateway), baseline: fresh(twemproxy), goals: []goal{capped(6, idleMemory)}},
	{name: "item-memory", title: "100-byte items with 20-byte keys", probe: filling(50_000 * shards), rounds: 1,
		configurations: uncached, through: apart, baseline: fresh(twemproxy), goals: []goal{capped(280, itemMemory)}},
}

func idling(n int) probe {
	return func(ctx context.Context, _ harness.T, servers *stack, d time.Duration) (sample, error) {
		return holdIdle(ctx, servers, n, max(d, time.Second))
	}
}

// holdIdle measures what n connections that have each made one request add to
// a proxy's memory.
func holdIdle(ctx context.Context, servers *stack, n int, settle time.Duration) (sample, error) {
	config := load.Defaults()
	config.Server.Addr, config.Connections, config.Keys = servers.addr, 1, 1
	var connections []*load.Generator
	defer func() {
		for _, g := range connections {
			g.Close()
		}
	}()
	var before float64
	// The first connection pays for what is set up only once, and is not counted.
	for i := range n + 1 {
		g, err := load.Connect(ctx, config)
		if err != nil {
			return nil, err
		}
		connections = append(connections, g)
		if err := g.Preload(); err != nil {
			return nil, err
		}
		if i == 0 {
			before = residentKiB(pids(servers.front)...)
		}
	}
	time.Sleep(settle)
	return sample{idleMemory: (residentKiB(pids(servers.front)...) - before) / float64(n)}, nil
}

// filling measures what n items with an expiry add to the memory of the stores.
func filling(n int) probe {
	return func(ctx context.Context, _ harness.T, servers *stack, _ time.Duration) (sample, error) {
		// The first item pays for the connections and the script.
		if err := fill(ctx, servers.addr, "first:", 100); err != nil {
			return nil, err
		}
		before := storeBytes(ctx, servers)
		if err := fill(ctx, servers.addr, "items:", n); err != nil {
			return nil, err
		}
		return sample{itemMemory: (storeBytes(ctx, servers) - before) / float64(n)}, nil
	}
}

// fill stores n items whose keys are prefix and 14 digits.
func fill(ctx context.Context, addr, prefix string, n int) error {
	conn, err := memcache.Endpoint{Addr: addr}.Dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	const depth = 100
	replies, value := bufio.NewReader(conn), strings.Repeat("x", 100)
	for first := 0; first < n; first += depth {
		var requests []byte
		for i := first; i < min(first+depth, n); i++ {
			requests = fmt.Appendf(requests, "set %s%014d 0 3600 %d\r\n%s\r\n", prefix, i, len(value), value)
		}
		_ = conn.SetDeadline(time.Now().Add(harness.Patience)) // The write fails too.
		if _, err := conn.Write(requests); err != nil {
			return err
		}
		for range min(depth, n-first) {
			if line, err := replies.ReadString('\n'); err != nil {
				return err
			} else if line != "STORED\r\n" {
				return fmt.Errorf("a set got %q", line)
			}
		}
	}
	return nil
}

// storeBytes is Redis's used_memory, or the resident memory of memcached.
func storeBytes(ctx context.Context, servers *stack) (sum float64) {
	if servers.redis == nil {
		return residentKiB(pids(servers.back)...) * 1024
	}
	for _, master := range servers.redis.Masters {
		sum += numberAfter("used_memory:", strings.ReplaceAll(master.Client.Info(ctx, "memory").Val(), "\r", ""))
	}
	return sum
}
