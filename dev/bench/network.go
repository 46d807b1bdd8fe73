package main

import (
	"context"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// These rows put a relay between each proxy and its servers.
const (
	relayDelay = time.Millisecond // each way
	// capacity is the bytes a second of the overloaded link, which all shards share.
	capacity = 10_000_000
	// backendTimeout is the setting's default.
	backendTimeout = 2 * time.Second
)

var (
	goodput  = &figure{"values served", "% of the link's capacity", 0}
	recovery = &figure{"time from the load's end to a normal get", "s", 1}
)

var overNetwork = []workload{
	distant("far-multiget", "gets of 100 keys", func(c *load.Config) { c.Mix, c.KeysPerGet = load.Mix{load.Get: 1}, 100 }),
	distant("far-multiset", "100 sets at a time", func(c *load.Config) { c.Mix, c.Pipeline = load.Mix{load.Set: 1}, 100 }),
	distant("far-counter", "100 increments of one key at a time", func(c *load.Config) { c.Mix, c.Pipeline, c.Keys = load.Mix{load.Incr: 1}, 100, 1 }),
	farAndHot(),
	{name: "overload", title: "three times a link of 10 MB/s", probe: overloading, rounds: 1,
		configurations: asItComes, through: relayed, baseline: relayedTwemproxy,
		goals: []goal{{figure: goodput, bound: 80, absolute: true}, capped(backendTimeout.Seconds(), recovery)}},
}

// distant has one connection, so that round trips decide and not the cores.
func distant(name, title string, shape func(*load.Config)) workload {
	return workload{name: name, title: "1 ms each way: " + title, shape: both(shape, connections(1)),
		configurations: uncached, through: relayed, baseline: relayedTwemproxy, goals: faster(0.9)}
}

func farAndHot() workload {
	w := hot("far-hot", "1 ms each way, 1 connection", connections(1), 10)
	w.configurations, w.through, w.baseline = []*configuration{stale}, relayed, relayedTwemproxy
	return w
}

func newRelay(t harness.T) *harness.Relay {
	relay := harness.NewRelay(t)
	relay.Shape(relayDelay, 0)
	return relay
}

func relayed(c *configuration) *side {
	return &side{name: c.title, config: c, start: func(l *lab, t harness.T) *stack {
		relay, cluster := newRelay(t), harness.StartCluster(t, shards, l.redisArgs()...)
		relay.Front(cluster)
		s := startGateway(t, c.on(l.options.gateway), cluster)
		s.relay = relay
		return s
	}}
}

var relayedTwemproxy = &side{name: "twemproxy", start: func(_ *lab, t harness.T) *stack {
	s := &stack{relay: newRelay(t)}
	var servers []string
	for i := range shards {
		m := startMemcached(t)
		s.back, servers = append(s.back, m.Process), append(servers, fmt.Sprintf("%s:1 shard%d", s.relay.Forward(m.Addr), i))
	}
	proxy := harness.StartTwemproxy(t, "ketama", servers...)
	s.addr, s.front = proxy.Addr, append(s.front, proxy.Process)
	return s
}}

// overloading offers gets of 1 MB at three times the link's capacity, for
// fifteen times d, and then waits for the backlog to clear.
func overloading(ctx context.Context, _ harness.T, servers *stack, d time.Duration) (sample, error) {
	config := load.Defaults()
	config.Server.Addr, config.Timeout = servers.addr, harness.Patience
	config.Mix, config.Keys, config.KeysPerGet, config.ValueSize = load.Mix{load.Get: 1}, 1000, 20, 50_000
	getSize := float64(config.KeysPerGet * config.ValueSize)
	config.Connections = 1
	single, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer single.Close()
	if err := single.Preload(); err != nil {
		return nil, err
	}

	// With this many, the rate holds for as long as answers come within backendTimeout.
	config.Rate = 3 * capacity / getSize
	config.Connections = int(config.Rate * backendTimeout.Seconds())
	crowd, err := load.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer crowd.Close()
	servers.relay.Shape(relayDelay, capacity)
	end := time.Now().Add(15 * d)
	r, err := crowd.Run(15 * d)
	if err != nil {
		return nil, err
	}
	measured := sample{goodput: 100 * r.PerSecond(r.Requests) * getSize / capacity}

	normal := time.Duration(2 * getSize / capacity * float64(time.Second))
	for time.Since(end) < harness.Patience {
		asked := time.Now()
		if r, err = single.Run(time.Millisecond); err != nil {
			return nil, err
		}
		if r.Requests > 0 && r.Errors == 0 && r.Max < normal {
			measured[recovery] = asked.Sub(end).Seconds()
			return measured, nil
		}
	}
	return nil, fmt.Errorf("gets were still slow %v after the load", harness.Patience)
}
