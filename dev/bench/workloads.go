package main

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/internal/load"
)

// workload is one load, put on a subject and on the baseline that it is
// compared with.
type workload struct {
	name, title string
	// shape changes load.Defaults: 50 connections without a pipeline, nine gets
	// to one set, 100-byte values with an expiry.
	shape func(*load.Config)
	// Without a subject and a baseline, they are the gateway and twemproxy, and
	// the ceilings are measured too.
	subject, baseline *side
	goals             []goal
	// idle is a number of connections to hold open, in place of a load.
	idle int
}

// goal is a bound on the median of a figure over the rounds.
type goal struct {
	figure   *figure
	atMost   bool
	bound    float64
	absolute bool // of the subject alone, and not a ratio
}

func atLeast(bound float64, f *figure) goal { return goal{figure: f, bound: bound} }
func atMost(bound float64, f *figure) goal  { return goal{figure: f, bound: bound, atMost: true} }

func capped(bound float64, f *figure) goal {
	return goal{figure: f, bound: bound, atMost: true, absolute: true}
}

func plain(*load.Config)       {}
func pipelined(c *load.Config) { c.Connections, c.Pipeline = 16, 16 }

func connections(n int) func(*load.Config) { return func(c *load.Config) { c.Connections = n } }

func only(verb load.Verb) func(*load.Config) {
	return func(c *load.Config) {
		c.Mix = load.Mix{}
		c.Mix[verb] = 1
	}
}

func sets(size, keys int) func(*load.Config) {
	return func(c *load.Config) { c.Mix, c.ValueSize, c.Keys = load.Mix{load.Set: 1}, size, keys }
}

var withinATenth = []goal{atLeast(0.9, throughput)}

var workloads = []workload{
	{name: "pipelined", title: "16 connections, pipeline 16", shape: pipelined,
		goals: []goal{atLeast(1.5, throughput), atMost(0.5, proxyCPU)}},
	{name: "connections-50", title: "50 connections", shape: plain,
		goals: []goal{atLeast(1, throughput), atMost(1.25, p99)}},
	{name: "connections-1", title: "1 connection", shape: connections(1),
		goals: []goal{atLeast(0.85, throughput)}},
	{name: "multiget", title: "gets of 100 keys, 16 connections",
		shape: func(c *load.Config) { c.Mix, c.KeysPerGet, c.Connections = load.Mix{load.Get: 1}, 100, 16 },
		goals: []goal{atLeast(1, throughput)}},

	{name: "binary-pipelined", title: "binary, 16 connections, pipeline 16", shape: pipelined,
		subject: speaking(load.Binary), baseline: speaking(load.Text), goals: withinATenth},
	{name: "binary-50", title: "binary, 50 connections", shape: plain,
		subject: speaking(load.Binary), baseline: speaking(load.Text), goals: withinATenth},
	{name: "meta-pipelined", title: "meta, 16 connections, pipeline 16", shape: pipelined,
		subject: speaking(load.Meta), baseline: speaking(load.Text), goals: withinATenth},
	{name: "meta-50", title: "meta, 50 connections", shape: plain,
		subject: speaking(load.Meta), baseline: speaking(load.Text), goals: withinATenth},
	{name: "in-process", title: "in-process store, 50 connections", shape: plain,
		subject: inProcess, baseline: memcachedDirect, goals: withinATenth},
	// Background work, such as renewing etcd's lease, allocates a little
	// however many requests there are. So none per request shows as under 0.05.
	{name: "metrics", title: "metrics scraped each second, 16 connections, pipeline 16", shape: pipelined,
		subject: scraped, baseline: gateway, goals: []goal{atLeast(0.95, throughput), capped(0.05, allocations)}},
	{name: "idle", title: "10,000 idle connections", idle: 10_000,
		subject: fresh(gateway), baseline: fresh(twemproxy), goals: []goal{capped(16, idleMemory)}},

	{name: "shards-6", title: "6 shards, 50 connections", shape: plain, subject: sharded(6), baseline: gateway},
	{name: "shards-12", title: "12 shards, 50 connections", shape: plain, subject: sharded(12), baseline: gateway},
	{name: "connections-500", title: "500 connections", shape: connections(500), subject: gateway, baseline: twemproxy},

	{name: "set-64", title: "set, 64 B", shape: sets(64, 10_000)},
	{name: "set-1k", title: "set, 1 KiB", shape: sets(1<<10, 10_000)},
	{name: "set-64k", title: "set, 64 KiB", shape: sets(64<<10, 1000)},
	{name: "get-hit", title: "get, hit", shape: only(load.Get)},
	{name: "get-miss", title: "get, miss", shape: func(c *load.Config) { c.Mix, c.Misses = load.Mix{load.Get: 1}, 1 }},
	// Deletes alone would soon find nothing to delete.
	{name: "delete", title: "delete and set, one to one", shape: func(c *load.Config) { c.Mix = load.Mix{load.Delete: 1, load.Set: 1} }},
	{name: "incr", title: "incr", shape: only(load.Incr)},
	{name: "append", title: "append, 16 B", shape: only(load.Append)},
	{name: "touch", title: "touch", shape: only(load.Touch)},
	{name: "churn", title: "a new connection for each request", shape: func(c *load.Config) { c.Reconnect = 1 }},
}

func workloadNames() []string {
	var names []string
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return names
}

func selectWorkloads(patterns string) ([]workload, error) {
	var selected []workload
	for pattern := range strings.SplitSeq(patterns, ",") {
		matches := slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool {
			match, err := path.Match(pattern, w.name)
			return err != nil || !match
		})
		if len(matches) == 0 {
			return nil, fmt.Errorf("%q matches none of the workloads %s", pattern, strings.Join(workloadNames(), ", "))
		}
		selected = append(selected, matches...)
	}
	return selected, nil
}
