package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

var (
	longestWait = &figure{"longest request", "ms", 0}
	copyRate    = &figure{"copy rate", "items/s", 0}
	peakMemory  = &figure{"peak resident memory of the gateway", "MiB", 0}
)

var migrating = []workload{
	{name: "passing-50", title: "passing to twemproxy's pool, 50 connections", shape: plain, subject: passing, goals: faster(1)},
	{name: "passing-pipelined", title: "passing to twemproxy's pool, 16 connections, pipeline 16", shape: pipelined, subject: passing, goals: faster(1)},
	{name: "warming-50", title: "hits in Redis while warming, 50 connections", shape: only(load.Get),
		subject: moving(migrate.Warming), baseline: moving(migrate.None), goals: faster(0.9)},
	{name: "warming-pipelined", title: "hits in Redis while warming, 16 connections, pipeline 16", shape: both(only(load.Get), pipelined),
		subject: moving(migrate.Warming), baseline: moving(migrate.None), goals: faster(0.9)},
	{name: "switch", title: "rcctl migrate switch under load, two gateways", probe: switching, rounds: 3,
		subject: moving(migrate.Passing), baseline: moving(migrate.None), goals: []goal{capped(1000, longestWait)}},
	{name: "copy", title: "rcctl migrate copy of a million items", probe: copying(1_000_000), rounds: 1,
		subject: moving(migrate.Warming), baseline: importing, goals: []goal{{figure: copyRate, bound: 100_000, absolute: true}, capped(64, peakMemory)}},
}

// passing is a gateway on the very pool of the shared twemproxy.
var passing = &side{name: "gateway, passing", start: func(l *lab, t harness.T) *stack {
	peer := l.stack(t, twemproxy)
	s := startGateway(t, l.options.gateway, harness.StartCluster(t, shards, l.redisArgs()...))
	s.old, s.back = peer, peer.back
	s.enter(t, migrate.Passing)
	return s
}}

// moving is a gateway with a Redis and an old pool of its own, in one stage.
func moving(stage migrate.Stage) *side {
	name := "gateway, " + stage.String()
	if stage == migrate.None {
		name = "no migration"
	}
	return &side{name: name, start: func(l *lab, t harness.T) *stack {
		cluster, etcd := harness.StartCluster(t, shards, l.redisArgs()...), harness.StartEtcd(t).Addr
		s := startGateway(t, l.options.gateway, cluster, "--etcd", etcd, "--node", "a")
		// The second gateway has no load, but must agree to each change of stage.
		startGateway(t, l.options.gateway, cluster, "--etcd", etcd, "--node", "b")
		s.old = startTwemproxy(t)
		s.enter(t, stage)
		return s
	}}
}

var importing = &side{name: "rcctl import", start: moving(migrate.None).start}

func (s *stack) rcctl(t harness.T, args ...string) {
	harness.Rcctl(t, 10*time.Minute, "", append([]string{"--admin", s.admin, "--server", s.addr}, args...)...)
}

// oldPool is rcctl's arguments for the memcached servers of s.old.
func (s *stack) oldPool() []string {
	var servers []string
	for i, addr := range s.old.pool {
		servers = append(servers, fmt.Sprintf("%s=shard%d", addr, i))
	}
	return []string{"memcached://" + strings.Join(servers, ","), "--placement", "twemproxy-ketama"}
}

func (s *stack) enter(t harness.T, stage migrate.Stage) {
	if s.stage == migrate.None && stage != migrate.None {
		s.rcctl(t, append([]string{"migrate", "start"}, s.oldPool()...)...)
	}
	if stage == migrate.Warming {
		s.rcctl(t, "migrate", "switch", "--force")
	}
	s.stage = stage
}

// switching measures the longest request of a load during which a migration
// that is passing switches.
func switching(ctx context.Context, t harness.T, servers *stack, d time.Duration) (sample, error) {
	config := load.Defaults()
	config.Server.Addr = servers.addr
	g, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer g.Close()
	if err := g.Preload(); err != nil {
		return nil, err
	}
	switched := make(chan struct{})
	timer := time.AfterFunc(d/2, func() {
		defer close(switched)
		if servers.stage == migrate.Passing {
			servers.enter(t, migrate.Warming)
		}
	})
	defer timer.Stop()

	var longest time.Duration
	for last := false; !last; {
		select {
		case <-switched:
			last = true
		default:
		}
		r, err := g.Run(d)
		if err != nil || r.Errors+r.Misses > 0 {
			return nil, errors.Join(fmt.Errorf("%d requests failed and %d missed", r.Errors, r.Misses), err, r.FirstError)
		}
		longest = max(longest, r.Max)
	}
	return sample{longestWait: microseconds(longest) / 1000}, nil
}

// copying measures how n items get from the old pool to Redis: by a copy while
// warming, and otherwise by an import.
func copying(n int) probe {
	return func(ctx context.Context, t harness.T, servers *stack, _ time.Duration) (sample, error) {
		if err := fill(ctx, servers.old.addr, "items:", n); err != nil {
			return nil, err
		}
		command := []string{"migrate", "copy"}
		if servers.stage != migrate.Warming {
			command = append([]string{"import"}, servers.oldPool()...)
		}
		start := time.Now()
		servers.rcctl(t, command...)
		measured := sample{
			copyRate:   float64(n) / time.Since(start).Seconds(),
			peakMemory: numberAfter("VmHWM:", readFile(fmt.Sprintf("/proc/%d/status", servers.front[0].PID()))) / 1024,
		}
		var stored int64
		for _, master := range servers.redis.Masters {
			stored += master.Client.DBSize(ctx).Val() - int64(len(master.Client.Keys(ctx, "rc.:*").Val()))
		}
		if stored != int64(n) {
			return nil, fmt.Errorf("%d of %d items reached Redis", stored, n)
		}
		return measured, nil
	}
}
