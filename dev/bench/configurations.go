package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// configuration is a choice of settings that is compared with twemproxy.
type configuration struct {
	name, title string
	env         string // the settings, as the first values of a new cluster
	side        *side  // one gateway with them, which workloads share
}

var (
	defaults = configure("defaults", "defaults", "")
	hashes   = configure("hashes", "hashes", "REDCOUCH_VALUE_ENCODING=raw")
	near     = configure("near", "near cache", "REDCOUCH_NEAR_CACHE_SIZE=64MiB")
	stale    = configure("stale", "near cache, 100 ms stale", near.env+" REDCOUCH_NEAR_CACHE_MAX_STALE=100ms")

	configurations = []*configuration{defaults, hashes, near, stale}
)

func configure(name, title, env string) *configuration {
	c := &configuration{name: name, title: title, env: env}
	c.side = &side{name: title, config: c, shared: true, start: func(l *lab, t harness.T) *stack {
		return startGateway(t, c.on(l.options.gateway), l.redisCluster(c))
	}}
	return c
}

func findConfiguration(name string) (*configuration, error) {
	for _, c := range configurations {
		if c.name == name {
			return c, nil
		}
	}
	return nil, fmt.Errorf("%q is none of defaults, hashes, near and stale", name)
}

// on returns v with c's settings. Those of v win.
func (c *configuration) on(v variant) variant {
	v.env = c.env + " " + v.env
	return v
}

// apart is a gateway of c on a Redis that no other workload uses.
func apart(c *configuration) *side {
	return &side{name: c.title, config: c, start: func(l *lab, t harness.T) *stack {
		return startGateway(t, c.on(l.options.gateway), harness.StartCluster(t, shards, l.redisArgs()...))
	}}
}

// serverFolder holds the programs of a Redis that `make bench` has installed.
func serverFolder(server string) string {
	return filepath.Join(harness.Root(), ".tools", server, "bin")
}

// onServer is a gateway of c before such a Redis.
func onServer(server string, c *configuration) *side {
	return &side{name: c.title, config: c, start: func(l *lab, t harness.T) *stack {
		path := os.Getenv("PATH")
		_ = os.Setenv("PATH", serverFolder(server)) // The name is valid.
		t.Logf("  %s is version %s", server, version("redis-server", "--version"))
		cluster := harness.StartCluster(t, shards, l.redisArgs()...)
		_ = os.Setenv("PATH", path)
		return startGateway(t, c.on(l.options.gateway), cluster)
	}}
}
