package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/testkit/harness"
)

// shards is the number of back ends behind either proxy.
const shards = 3

// lab starts servers. Those that most workloads use last for the whole run.
type lab struct {
	t        harness.T
	options  options
	shared   map[*side]*stack
	clusters map[*configuration]*harness.Cluster
}

// stack is a side's running servers.
type stack struct {
	addr    string
	tls     *tls.Config        // if addr needs it
	front   []*harness.Process // those that the load reaches
	back    []*harness.Process
	redis   *harness.Cluster // if that is what is behind
	metrics string           // the URL to scrape, if any
	admin   string           // of the first gateway
	pool    []string         // the memcached servers, if that is what is behind
	old     *stack           // the twemproxy whose pool a gateway can move from
	stage   migrate.Stage
	recodes bool           // a conversion changes the encoding, and adds no rule
	relay   *harness.Relay // before the servers, if any
}

// side is something to put under load.
type side struct {
	name     string
	protocol string         // if not text
	config   *configuration // if it is one of those compared with the peer
	// start starts the servers. What it starts under t ends with the workload,
	// unless the side is shared.
	start  func(l *lab, t harness.T) *stack
	shared bool
	// standsFor is the side that this is a fresh copy of.
	standsFor *side
}

var (
	gateway       = defaults.side
	secondGateway = &side{name: "second gateway", shared: true, start: func(l *lab, t harness.T) *stack {
		return startGateway(t, l.options.only.on(l.options.against), l.redisCluster(l.options.only))
	}}
	scraped = &side{name: "gateway with --http", start: func(l *lab, t harness.T) *stack {
		addr := harness.Addr(t)
		s := startGateway(t, l.options.gateway, l.redisCluster(defaults), "--http", addr)
		s.metrics = "http://" + addr + "/metrics"
		return s
	}}
	twemproxy = &side{name: "twemproxy", shared: true, start: func(_ *lab, t harness.T) *stack { return startTwemproxy(t) }}

	secured = &side{name: "gateway, TLS", start: func(l *lab, t harness.T) *stack {
		ca, addr := harness.NewCA(t), harness.Addr(t)
		cert := ca.Issue(t, "gateway")
		s := startGateway(t, l.options.gateway, l.redisCluster(defaults), "--listen", "tls:"+addr, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile)
		s.addr, s.tls = addr, &tls.Config{RootCAs: ca.Pool}
		return s
	}}
)

// speaking is the shared gateway, reached by another protocol.
func speaking(protocol string) *side {
	return &side{name: "gateway, " + protocol, protocol: protocol, start: func(l *lab, t harness.T) *stack {
		return l.stack(t, gateway)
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

// redisCluster returns the Redis of a configuration. Each has its own, so that
// none meets items in another's format.
func (l *lab) redisCluster(c *configuration) *harness.Cluster {
	if l.clusters[c] == nil {
		l.clusters[c] = harness.StartCluster(l.t, shards, l.redisArgs()...)
	}
	return l.clusters[c]
}

// startGateway runs v in front of cluster.
func startGateway(t harness.T, v variant, cluster *harness.Cluster, args ...string) *stack {
	s := &stack{addr: harness.Addr(t), admin: harness.Addr(t), redis: cluster}
	args = append(args, "--listen", s.addr, "--admin", s.admin, "--data-dir", filepath.Join(harness.Dir(t), "data"))
	args = append(args, "--redis", cluster.URL())
	for _, master := range cluster.Masters {
		s.back = append(s.back, master.Process)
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
	var p *harness.Process
	p = harness.NewProcess(t, binary, func() error {
		if !strings.Contains(p.Log(), "ready") {
			return errors.New(`it has not logged "ready"`)
		}
		return harness.Listening(s.addr)()
	}, append(args, strings.Fields(v.args)...)...)
	p.Env = strings.Fields(v.env)
	p.Start()
	t.Logf("  a gateway runs as process %d on %s", p.PID(), s.addr)
	s.front = append(s.front, p)
	return s
}

// startMemcached gives the server room for every workload, as Redis has.
func startMemcached(t harness.T) *harness.Memcached { return harness.StartMemcached(t, "-m", "1024") }

func startTwemproxy(t harness.T) *stack {
	s := &stack{}
	var servers []string
	for i := range shards {
		m := startMemcached(t)
		s.pool = append(s.pool, m.Addr)
		s.back, servers = append(s.back, m.Process), append(servers, fmt.Sprintf("%s:1 shard%d", m.Addr, i))
	}
	proxy := harness.StartTwemproxy(t, "ketama", servers...)
	s.addr, s.front = proxy.Addr, []*harness.Process{proxy.Process}
	return s
}
