package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// address NAME sets $NAME to a free address, and ${NAME}_port to its port.
func (s *stage) address(args []string) { s.name(args[0], harness.Addr(s.t), nil) }

func (s *stage) name(name, address string, p *harness.Process) {
	s.Setenv(name, address)
	s.Setenv(name+"_port", harness.Port(address))
	s.processes[name] = p
}

// gateway NAME FLAGS starts a node of $CLUSTER, and sets $NAME and ${NAME}_admin.
// The first one becomes rcctl's --server and --admin.
func (s *stage) gateway(args []string) {
	flags := append([]string{"--node", args[0], "--cluster", s.Getenv("CLUSTER"), "--etcd", s.Getenv("ETCD")}, args[1:]...)
	g := harness.StartGateway(s.t, flags...)
	s.name(args[0], g.Addr, g.Process)
	s.Setenv(args[0]+"_admin", g.Admin)
	if s.Getenv("RCCTL_ADMIN") == s.Getenv("NOWHERE") {
		s.Setenv("RCCTL_ADMIN", g.Admin)
		s.Setenv("RCCTL_SERVER", g.Addr)
	}
}

// etcd replaces $ETCD with one of the script's own.
func (s *stage) etcd([]string) {
	e := harness.StartEtcd(s.t)
	s.name("ETCD", e.Addr, e.Process)
}

// redis NAME FLAGS starts a single server.
func (s *stage) redis(args []string) {
	r := harness.StartRedis(s.t, args[1:]...)
	s.name(args[0], r.Addr, r.Process)
}

// memcached NAME starts a memcached.
func (s *stage) memcached(args []string) {
	m := harness.StartMemcached(s.t)
	s.name(args[0], m.Addr, m.Process)
}

// shards FLAGS replaces $REDIS with a cluster of the script's own, whose
// servers are master0, master1, replica0 and replica1.
func (s *stage) shards(args []string) {
	c := harness.StartCluster(s.t, 2, args...)
	s.Setenv("REDIS", c.URL())
	for i, master := range c.Masters {
		replica := c.AddReplica(master)
		s.name(fmt.Sprint("master", i), master.Addr, master.Process)
		s.name(fmt.Sprint("replica", i), replica.Addr, replica.Process)
	}
}

// signal NAME freeze|thaw|kill|start acts on a server.
func (s *stage) signal(args []string) {
	p := s.processes[args[0]]
	map[string]func(){
		"freeze": func() { p.Signal(syscall.SIGSTOP) }, "thaw": func() { p.Signal(syscall.SIGCONT) }, "kill": p.Kill, "start": p.Start,
	}[args[1]]()
}

// connect ADDR opens a connection that makes one request and then idles.
func (s *stage) connect(args []string) {
	gatewaytest.Dial(s.t, args[0]).Expect("mn\r\n", "MN\r\n")
}

// hotKey would clear the screen if it were printed as it is.
const hotKey = "hot\x1b[2J\xff"

// traffic ADDR... reads through each address until the script ends. A tenth of
// the reads are of hotKey. Each address has a key of its own that is hotter
// there, though not in the cluster.
func (s *stage) traffic(addresses []string) {
	var load sync.WaitGroup
	s.t.Cleanup(load.Wait)
	for _, address := range addresses {
		c, err := client.New(client.Config{Addrs: []string{address}})
		s.Check(err)
		load.Go(func() {
			defer c.Close()
			random := rand.New(rand.NewPCG(1, 2))
			for ctx := s.t.Context(); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				keys := make([]string, 200)
				for i := range keys {
					switch n := random.IntN(100); {
					case n < 10:
						keys[i] = hotKey
					case n < 22:
						keys[i] = "local:" + address
					default:
						keys[i] = fmt.Sprint("cold:", random.IntN(100_000))
					}
				}
				_, _ = c.GetMulti(ctx, keys...) // A script may take the gateway away.
			}
		})
	}
}

// skewed ADDR ADMIN serves at ADDR what the admin API at ADMIN says of its node,
// as if that ran another release on a machine whose clock is an hour ahead.
func (s *stage) skewed(args []string) {
	l, err := net.Listen("tcp", args[0])
	s.Check(err)
	conn, err := grpc.NewClient(args[1], grpc.WithTransportCredentials(insecure.NewCredentials()))
	s.Check(err)
	server := grpc.NewServer()
	adminv1.RegisterAdminServiceServer(server, skewedNode{node: adminv1.NewAdminServiceClient(conn)})
	go func() { _ = server.Serve(l) }()
	s.t.Cleanup(func() {
		server.Stop()
		_ = conn.Close()
	})
}

type skewedNode struct {
	adminv1.UnimplementedAdminServiceServer
	node adminAPI
}

func (n skewedNode) DeliverChange(ctx context.Context, req *adminv1.DeliverChangeRequest) (*adminv1.DeliverChangeResponse, error) {
	return n.node.DeliverChange(ctx, req)
}

func (n skewedNode) ListNodes(ctx context.Context, req *adminv1.ListNodesRequest) (*adminv1.ListNodesResponse, error) {
	resp, err := n.node.ListNodes(ctx, req)
	for _, node := range resp.GetNodes() {
		node.Version = "v0.0.1"
	}
	return resp, err
}

func (n skewedNode) Diagnose(ctx context.Context, req *adminv1.DiagnoseRequest) (*adminv1.DiagnoseResponse, error) {
	resp, err := n.node.Diagnose(ctx, req)
	if err == nil {
		resp.Time = timestamppb.New(resp.GetTime().AsTime().Add(time.Hour))
	}
	return resp, err
}
