package main

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// workload is one load, put on a subject and on the baseline that it is
// compared with.
type workload struct {
	name, title string
	// shape changes load.Defaults: 50 connections without a pipeline, nine gets
	// to one set, 100-byte values with an expiry.
	shape func(*load.Config)
	// Without a subject, the configurations are compared with the baseline, and
	// the goals are for the first. Without a baseline, it is twemproxy.
	subject, baseline *side
	configurations    []*configuration           // nil is all but stale
	through           func(*configuration) *side // nil is each one's shared gateway
	goals             []goal
	rounds            int    // if not as many as -rounds says
	server            string // the folder in .tools of its Redis, if it is not the one on PATH
	probe             probe  // if given, it takes the place of the load
}

// probe is one round of a workload that is no steady load. Sides that are not
// shared are started anew for each, and what it starts under t ends with it.
type probe func(ctx context.Context, t harness.T, servers *stack, d time.Duration) (sample, error)

// goal is a bound on the median of a figure over the rounds.
type goal struct {
	figure   *figure
	atMost   bool
	bound    float64
	absolute bool // of the subject alone, and not a ratio
	// These stand in for the subject and the baseline.
	of, over *configuration
}

func (g goal) with(c *configuration) goal { g.of = c; return g }

// nearIsFree says that the near cache costs nothing where it does not help.
var nearIsFree = goal{figure: throughput, bound: 0.95, of: near, over: defaults}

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

func multiget(c *load.Config) { c.KeysPerGet, c.Connections = 100, 16 }
func large(c *load.Config)    { c.ValueSize, c.Keys = 64<<10, 300 }
func million(c *load.Config)  { c.Keys = 1_000_000 }

func both(first, second func(*load.Config)) func(*load.Config) {
	return func(c *load.Config) { first(c); second(c) }
}

func faster(bound float64, more ...goal) []goal {
	return append([]goal{atLeast(bound, throughput)}, more...)
}

// workloads is every row. A file that has rows of its own adds its list here.
var workloads = slices.Concat(
	againstTwemproxy,
	eachVerb,
	againstOurselves,
	memoryUse,
	overNetwork,
	migrating,
	sharing,
)

var againstTwemproxy = []workload{
	{name: "connections-1", title: "1 connection", shape: connections(1), goals: faster(0.9, nearIsFree)},
	{name: "connections-50", title: "50 connections", shape: plain, goals: faster(1.1, atMost(1, p99), nearIsFree)},
	{name: "pipelined", title: "16 connections, pipeline 16", shape: pipelined, goals: faster(1.7, atMost(0.33, proxyCPU), nearIsFree)},
	{name: "multiget", title: "gets of 100 keys, among sets", shape: multiget, goals: faster(1, atLeast(2.5, throughput).with(near))},
	{name: "set-50", title: "sets, 50 connections", shape: only(load.Set), goals: faster(1.1, nearIsFree)},
	{name: "set-pipelined", title: "sets, 16 connections, pipeline 16", shape: both(only(load.Set), pipelined), goals: faster(1.45, nearIsFree)},
	{name: "set-64k", title: "sets, 300 keys of 64 KiB", shape: both(only(load.Set), large), goals: faster(0.9, nearIsFree)},
	{name: "get-64k", title: "gets, 300 keys of 64 KiB", shape: both(only(load.Get), large), goals: faster(0.85, atLeast(1.3, throughput).with(near))},
	{name: "mixed", title: "Zipf on values of 1 B to 32 KiB, 16 connections, pipeline 4",
		shape: func(c *load.Config) {
			c.Connections, c.Pipeline, c.Distribution, c.ValueSize, c.MixedSizes = 16, 4, load.Zipf, 32<<10, true
		}},

	hot("hot-1", "1 connection", connections(1), 2),
	hot("hot-pipelined", "16 connections, pipeline 16", pipelined, 2.5),

	{name: "redis-8", title: "Redis 8, 16 connections, pipeline 16", shape: pipelined, configurations: uncached, server: "redis-8"},
	{name: "valkey-9", title: "Valkey 9, 16 connections, pipeline 16", shape: pipelined, configurations: uncached, server: "valkey-9"},
}

// hot reads a hundred keys, which a near cache that may be stale answers alone.
func hot(name, title string, shape func(*load.Config), target float64) workload {
	return workload{name: name, title: "gets of hot keys, " + title, configurations: []*configuration{stale, defaults, near},
		shape: both(shape, func(c *load.Config) { c.Mix, c.Keys = load.Mix{load.Get: 1}, 100 }), goals: faster(target)}
}

// uncached is for loads that a near cache has nothing to do with.
var uncached, asItComes = []*configuration{defaults, hashes}, []*configuration{defaults}

var eachVerb = []workload{
	// Deletes alone would soon find nothing to delete.
	{name: "delete", title: "delete and set, one to one", configurations: uncached, goals: faster(0.9),
		shape: func(c *load.Config) { c.Mix = load.Mix{load.Delete: 1, load.Set: 1} }},
	{name: "incr", title: "incr", configurations: uncached, shape: only(load.Incr), goals: faster(0.9)},
	{name: "append", title: "append, 16 B", configurations: uncached, shape: only(load.Append), goals: faster(0.9)},
	{name: "touch", title: "touch", configurations: uncached, shape: only(load.Touch), goals: faster(0.9)},
	{name: "churn", title: "a new connection for each request", configurations: asItComes, shape: func(c *load.Config) { c.Reconnect = 1 }},
	{name: "connections-500", title: "500 connections", configurations: asItComes, shape: connections(500)},
}

var againstOurselves = []workload{
	{name: "million", title: "a million keys read evenly", shape: million, subject: apart(near), baseline: apart(defaults), goals: faster(0.95)},
	{name: "binary", title: "binary, 16 connections, pipeline 16", shape: pipelined,
		subject: speaking(load.Binary), baseline: speaking(load.Text), goals: faster(0.9)},
	{name: "meta", title: "meta, 16 connections, pipeline 16", shape: pipelined,
		subject: speaking(load.Meta), baseline: speaking(load.Text), goals: faster(0.9)},
	{name: "tls-50", title: "TLS, 50 connections", shape: plain, subject: secured, baseline: gateway},
	{name: "tls-pipelined", title: "TLS, 16 connections, pipeline 16", shape: pipelined, subject: secured, baseline: gateway},
	// Background work, such as renewing etcd's lease, allocates a little
	// however many requests there are. So none per request shows as under 0.05.
	{name: "metrics", title: "metrics scraped each second, 16 connections, pipeline 16", shape: pipelined,
		subject: scraped, baseline: gateway, goals: faster(0.95, capped(0.05, allocations))},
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
