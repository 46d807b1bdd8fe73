package control

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func TestAnyNodeAnswersForAll(t *testing.T) {
	t.Parallel()
	redis := harness.StartCluster(t, 3)
	cluster := clusterName()
	var nodes []*node
	for i, name := range []string{"a", "b", "c"} {
		// Different seeds of one Redis Cluster are one store.
		nodes = append(nodes, startNode(t, name, "--etcd", sharedEtcd.Addr, "--cluster", cluster, "--redis", redis.Masters[i].URL()))
	}
	a, b, c := nodes[0], nodes[1], nodes[2]
	a.set("backend_timeout", "1m")

	var clients []*client
	for i, n := range nodes {
		n.awaitRevision(1)
		conn := n.dial()
		for k := range 10 * (i + 1) {
			key := fmt.Sprint(n.Name, k)
			must.Be(t, "set", conn.set(key, "v"), stored)
			must.Be(t, "get", conn.get(key)+conn.get(key)+conn.get("absent"), "vv"+miss)
		}
		clients = append(clients, conn)
	}

	t.Run("totals equal the operations sent", func(t *testing.T) {
		for _, n := range nodes {
			stats := call(t, n.api.GetStats, &adminv1.GetStatsRequest{})
			for name, want := range map[string]uint64{"cmd_set": 60, "cmd_get": 180, "get_hits": 120, "get_misses": 60, "curr_connections": 3} {
				must.Be(t, name+" through "+n.Name, stats.Total[name], want)
			}
			must.Be(t, "shards", len(stats.Nodes[2].Shards), 3)
		}
		await(t, "the store's items count once", 60, func() uint64 { return call(t, a.api.GetStats, &adminv1.GetStatsRequest{}).Total["curr_items"] })
		must.Be(t, "one node", call(t, a.api.GetStats, &adminv1.GetStatsRequest{Node: "b"}).Total["cmd_set"], 20)
		refused(t, codes.NotFound, "the nodes are a, b, c", a.api.GetStats, &adminv1.GetStatsRequest{Node: "z"})
		must.Be(t, "warnings", fmt.Sprint(a.status().Warnings), "[]")
	})

	t.Run("connections are listed and killed", func(t *testing.T) {
		some := call(t, a.api.ListConnections, &adminv1.ListConnectionsRequest{Limit: 2})
		must.Be(t, "listed and matched", fmt.Sprint(len(some.Connections), some.Matched), "2 3")
		filter := &adminv1.ConnectionFilter{Address: clients[1].LocalAddr().String()}
		found := call(t, a.api.ListConnections, &adminv1.ListConnectionsRequest{Filter: filter}).Connections
		must.Be(t, "by address", fmt.Sprint(len(found), found[0].Node), "1b")

		byID := &adminv1.ConnectionFilter{Id: found[0].Id}
		refused(t, codes.InvalidArgument, "needs a node", a.api.KillConnections, &adminv1.KillConnectionsRequest{Filter: byID})
		refused(t, codes.InvalidArgument, "all connections", a.api.KillConnections, &adminv1.KillConnectionsRequest{})
		refused(t, codes.InvalidArgument, "not an IP address", a.api.KillConnections, &adminv1.KillConnectionsRequest{Filter: &adminv1.ConnectionFilter{Address: "x"}})
		must.Be(t, "killed", call(t, a.api.KillConnections, &adminv1.KillConnectionsRequest{Node: "b", Filter: byID}).Killed, 1)
		must.Be(t, "that one", clients[1].line(), closed)
		must.Be(t, "the others", clients[0].get("a0")+clients[2].get("a0"), "vv")
		must.Be(t, "audited with its origin", strings.Contains(b.Log(), "on_behalf_of=127.0.0.1:"), true)
	})

	t.Run("a silent node is shown as such", func(t *testing.T) {
		c.Signal(syscall.SIGSTOP)
		stats := call(t, a.api.GetStats, &adminv1.GetStatsRequest{})
		must.Be(t, "the total of the rest", stats.Total["cmd_set"], 30)
		if len(stats.Unanswered) != 1 || stats.Unanswered[0].Node != "c" || !strings.Contains(stats.Unanswered[0].Error, "no answer") {
			t.Fatalf("unanswered: %v", stats.Unanswered)
		}
		c.Signal(syscall.SIGCONT)
		a.awaitNodes("a:serving b:serving c:serving")
	})
}
