package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var sharing = []workload{
	{name: "shared-get", title: "gets of shared keys, 16 connections, pipeline 16", shape: both(only(load.Get), flagless),
		subject: withRule("shared keys", "bench:"), baseline: compactItems, goals: faster(0.95)},
	{name: "shared-set", title: "sets of shared keys, 16 connections, pipeline 16", shape: both(only(load.Set), flagless),
		subject: withRule("shared keys", "bench:"), baseline: compactItems, goals: faster(0.95)},
	{name: "shared-elsewhere", title: "a namespace with no rule beside one that has one, 16 connections, pipeline 16", shape: pipelined,
		subject: withRule("a rule elsewhere", "bench:", "--namespace", "other"), baseline: compactItems, goals: faster(0.98)},
	{name: "share-add", title: "rcctl share add of a million items", probe: converting(1_000_000), rounds: 1,
		subject: withRule("rcctl share add"), baseline: recoding, goals: []goal{{figure: copyRate, bound: 50_000, absolute: true}, capped(64, peakMemory)}},
}

func flagless(c *load.Config) { pipelined(c); c.NoFlags = true }

var (
	compactItems = withRule("compact items")
	recoding     = &side{name: "rcctl convert", start: func(l *lab, t harness.T) *stack {
		s := compactItems.start(l, t)
		s.recodes = true
		return s
	}}
)

// withRule is a gateway with a Redis of its own, after rcctl share add if that has arguments.
func withRule(name string, args ...string) *side {
	return &side{name: name, start: func(l *lab, t harness.T) *stack {
		s := startGateway(t, l.options.gateway, harness.StartCluster(t, shards, l.redisArgs()...), "--etcd", harness.StartEtcd(t).Addr)
		if slices.Contains(args, "other") { // A rule needs a namespace that someone reaches.
			s.rcctl(t, "user", "add", "other", "--generate", "--namespace", "other")
		}
		if len(args) > 0 {
			s.rcctl(t, append([]string{"share", "add"}, args...)...)
		}
		return s
	}}
}

// converting measures how n compact items become shared ones, or else hashes.
func converting(n int) probe {
	return func(ctx context.Context, t harness.T, servers *stack, _ time.Duration) (sample, error) {
		if err := fill(ctx, servers.addr, "items:", n); err != nil {
			return nil, err
		}
		command, pattern, kind := []string{"share", "add", "items:"}, "items:*", "string"
		if servers.recodes {
			servers.rcctl(t, "config", "set", "value_encoding", "raw")
			command, pattern, kind = []string{"convert"}, "rc:items:*", "hash"
		}
		start := time.Now()
		servers.rcctl(t, command...)
		measured := sample{
			copyRate:   float64(n) / time.Since(start).Seconds(),
			peakMemory: numberAfter("VmHWM:", readFile(fmt.Sprintf("/proc/%d/status", servers.front[0].PID()))) / 1024,
		}
		converted := 0
		for _, master := range servers.redis.Masters {
			for range master.Client.ScanType(ctx, 0, pattern, 10_000, kind).Iterator().Vals(ctx) {
				converted++
			}
		}
		if converted < n {
			return nil, fmt.Errorf("%d of %d items were converted", converted, n)
		}
		return measured, nil
	}
}
