package admin

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

// These tests run a node in this process, for what the gateway's flags cannot set up.

// runNode gives config its addresses, and runs it until the test ends.
func runNode(t *testing.T, config Config) Config {
	started, ended := make(chan struct{}), make(chan error, 1)
	config.Listen, config.API.Address, config.HTTP = []string{harness.Addr(t)}, harness.Addr(t), harness.Addr(t)
	config.DataDir, config.Started = t.TempDir(), func(*gateway.Gateway) { close(started) }
	t.Cleanup(func() { config.Backends[0].Store.Close() })
	go func() { ended <- Run(t.Context(), config) }()
	select {
	case err := <-ended:
		t.Fatalf("the node did not start: %v", err)
	case <-started:
	}
	t.Cleanup(func() { must.Succeed(t, <-ended) })
	return config
}

type wrapper struct{ store.Store }

func (w wrapper) Unwrap() store.Store { return w.Store }

func TestRedisIsSeenThroughAWrappingStore(t *testing.T) {
	server := harness.StartRedis(t)
	must.Succeed(t, server.Client.ConfigSet(t.Context(), "maxmemory-policy", "noeviction").Err())
	inner, err := redis.Open(redis.Config{URLs: []string{server.URL()}})
	must.Succeed(t, err)
	node := runNode(t, Config{Backends: []Backend{{Store: wrapper{wrapper{inner}}}}})
	conn, err := grpc.NewClient(node.API.Address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	must.Succeed(t, err)
	defer conn.Close()
	api := adminv1.NewAdminServiceClient(conn)

	harness.Eventually(t, "doctor to examine Redis", func() error {
		report, err := api.Diagnose(t.Context(), &adminv1.DiagnoseRequest{})
		if !slices.ContainsFunc(report.GetFindings(), func(f *adminv1.Finding) bool { return f.Check == "eviction" && f.Subject == server.Addr }) {
			return fmt.Errorf("got %v, %w", report, err)
		}
		return nil
	})
	stats, err := api.GetStats(t.Context(), &adminv1.GetStatsRequest{})
	if must.Succeed(t, err); len(stats.Nodes[0].Shards) != 1 {
		t.Errorf("the shards in the stats: %v", stats.Nodes[0].Shards)
	}
	reply, err := http.Get("http://" + node.HTTP + "/metrics")
	must.Succeed(t, err)
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	must.Succeed(t, err)
	if want := fmt.Sprintf("redcouch_shard_slots{backend=\"default\",shard=%q} 16384\n", server.Addr); !strings.Contains(string(page), want) {
		t.Errorf("the metrics lack %q", want)
	}
}

// serveNames answers this process's look-ups, of any name, with 127.0.0.N for each
// N that it holds. With none it fails.
func serveNames(t *testing.T, hosts ...byte) *atomic.Pointer[[]byte] {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must.Succeed(t, err)
	usual := net.DefaultResolver
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "udp", socket.LocalAddr().String())
	}}
	t.Cleanup(func() { net.DefaultResolver = usual; socket.Close() })
	current := new(atomic.Pointer[[]byte])
	current.Store(&hosts)
	go func() {
		for packet := make([]byte, 1500); ; {
			n, from, err := socket.ReadFrom(packet)
			var m dnsmessage.Message
			if err != nil || m.Unpack(packet[:n]) != nil {
				return
			}
			hosts, q := *current.Load(), m.Questions[0]
			if m.Response, m.Authoritative = true, true; len(hosts) == 0 {
				m.RCode = dnsmessage.RCodeServerFailure
			}
			for _, host := range hosts {
				if q.Type == dnsmessage.TypeA {
					m.Answers = append(m.Answers, dnsmessage.Resource{
						Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: [4]byte{127, 0, 0, host}},
					})
				}
			}
			if answer, err := m.Pack(); err == nil {
				_, _ = socket.WriteTo(answer, from) // The resolver asks again.
			}
		}
	}()
	return current
}

func TestAdvertisedIPFollowsItsName(t *testing.T) {
	const name = "gateway.test."
	hosts := serveNames(t, 2)
	node := runNode(t, Config{Backends: []Backend{{Store: memory.New(1 << 20)}}, Advertise: name + ":1"})
	conn, err := net.Dial("tcp", node.Listen[0])
	must.Succeed(t, err)
	defer conn.Close()
	in := bufio.NewScanner(conn)
	awaitDiscovery := func(ip string) {
		harness.Eventually(t, "discovery to give "+ip, func() error {
			_, err := io.WriteString(conn, "config get cluster\r\n")
			must.Succeed(t, err)
			var lines []string
			for in.Scan() && in.Text() != "END" {
				lines = append(lines, in.Text())
			}
			if !slices.Contains(lines, name+"|"+ip+"|1") {
				return fmt.Errorf("got %q", lines)
			}
			return nil
		})
	}
	awaitDiscovery("127.0.0.2")
	hosts.Store(&[]byte{3})
	awaitDiscovery("127.0.0.3")

	for why, now := range map[string][]byte{"the name gains an address": {1, 3}, "DNS fails": nil} {
		if hosts.Store(&now); lookUp(t.Context(), name, "127.0.0.3") != "127.0.0.3" {
			t.Errorf("the address changes when %s", why)
		}
	}
}
