package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/redcouch/redcouch/internal/load"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// shards is the number of back ends behind either proxy.
const shards = 3

// lab starts servers. Those that most workloads use last for the whole run.
type lab struct {
	t       harness.T
	options options
	shared  map[*side]*stack
	cluster *harness.Cluster
}

// stack is a side's running servers.
type stack struct {
	addr    string
	front   *harness.Process // the one that the load reaches
	back    []*harness.Process
	metrics string // the URL to scrape, if any
}

// side is something to put under load.
type side struct {
	name     string
	protocol string // if not text
	// start starts the servers. What it starts under t ends with the workload,
	// unless the side is shared.
	start  func(l *lab, t harness.T) *stack
	shared bool
	// standsFor is the side that this is a fresh copy of.
	standsFor *side
}

var (
	gateway = &side{name: "gateway", shared: true, start: func(l *lab, t harness.T) *stack {
		return startGateway(t, l.options.gateway, l.redisCluster())
	}}
	secondGateway = &side{name: "second gateway", shared: true, start: func(l *lab, t harness.T) *stack {
		return startGateway(t, l.options.against, l.redisCluster())
	}}
	inProcess = &side{name: "gateway, in-process store", start: func(l *lab, t harness.T) *stack {
		return startGateway(t, l.options.gateway, nil)
	}}
	scraped = &side{name: "gateway with --http", start: func(l *lab, t harness.T) *stack {
		addr := harness.Addr(t)
		s := startGateway(t, l.options.gateway, l.redisCluster(), "--http", addr)
		s.metrics = "http://" + addr + "/metrics"
		return s
	}}
	twemproxy = &side{name: "twemproxy", shared: true, start: startTwemproxy}

	memcachedDirect = &side{name: "one memcached, direct", shared: true, start: func(_ *lab, t harness.T) *stack {
		m := startMemcached(t)
		return &stack{addr: m.Addr, front: m.Process}
	}}
	redisDirect = &side{name: "one Redis, direct", protocol: load.RESP, shared: true, start: func(l *lab, t harness.T) *stack {
		r := harness.StartRedis(t, l.redisArgs()...)
		return &stack{addr: r.Addr, front: r.Process}
	}}
)

// speaking is the shared gateway, reached by another protocol.
func speaking(protocol string) *side {
	return &side{name: "gateway, " + protocol, protocol: protocol, start: func(l *lab, t harness.T) *stack {
		return l.stack(t, gateway)
	}}
}

func sharded(n int) *side {
	return &side{name: fmt.Sprintf("gateway, %d shards", n), start: func(l *lab, t harness.T) *stack {
		return startGateway(t, l.options.gateway, harness.StartCluster(t, n, l.redisArgs()...))
	}}
}

// fresh is s in new processes, whose memory no earlier load has grown.
func fresh(s *side) *side { return &side{name: s.name, start: s.start, standsFor: s} }

// stack returns s's servers, and starts them if need be.
func (l *lab) stack(t harness.T, s *side) *stack {
	if !s.shared {
		return s.start(l, t)
	}
	if l.shared[s] == nil {
		l.shared[s] = s.start(l, l.t)
	}
	return l.shared[s]
}

func (l *lab) redisArgs() []string { return strings.Fields(l.options.redisArgs) }

func (l *lab) redisCluster() *harness.Cluster {
	if l.cluster == nil {
		l.cluster = harness.StartCluster(l.t, shards, l.redisArgs()...)
	}
	return l.cluster
}

// startGateway runs v in front of cluster, or on its own store if that is nil.
func startGateway(t harness.T, v variant, cluster *harness.Cluster, args ...string) *stack {
	s := &stack{addr: harness.Addr(t)}
	args = append(args, "--listen", s.addr, "--admin", harness.Addr(t), "--data-dir", filepath.Join(harness.Dir(t), "data"))
	if cluster != nil {
		args = append(args, "--redis", cluster.URL())
		for _, master := range cluster.Masters {
			s.back = append(s.back, master.Process)
		}
	}
	if v.binary == "" {
		v.binary = harness.GatewayBinary(t)
	}
	// The program runs in a folder of its own.
	binary, err := filepath.Abs(v.binary)
	if err == nil {
		_, err = os.Stat(binary)
	}
	if err != nil {
		t.Fatalf("finding the gateway: %v", err)
	}
	s.front = harness.NewProcess(t, binary, func() error {
		if !strings.Contains(s.front.Log(), "ready") {
			return errors.New(`it has not logged "ready"`)
		}
		return harness.Listening(s.addr)()
	}, append(args, strings.Fields(v.args)...)...)
	s.front.Env = strings.Fields(v.env)
	s.front.Start()
	t.Logf("  a gateway runs as process %d on %s", s.front.PID(), s.addr)
	return s
}

// startMemcached gives the server room for every workload, as Redis has.
func startMemcached(t harness.T) *harness.Memcached { return harness.StartMemcached(t, "-m", "1024") }

func startTwemproxy(_ *lab, t harness.T) *stack {
	s := &stack{}
	var servers []string
	for i := range shards {
		m := startMemcached(t)
		s.back, servers = append(s.back, m.Process), append(servers, fmt.Sprintf("%s:1 shard%d", m.Addr, i))
	}
	proxy := harness.StartTwemproxy(t, "ketama", servers...)
	s.addr, s.front = proxy.Addr, proxy.Process
	return s
}
