package rates

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

func node(name string, started, at int64, hits, misses uint64, counts ...uint64) *adminv1.NodeStats {
	latency := &adminv1.Histogram{BoundsSeconds: []float64{0.001, 0.003}, Counts: counts}
	return &adminv1.NodeStats{
		Name: name, StartTime: &timestamppb.Timestamp{Seconds: started}, Time: &timestamppb.Timestamp{Seconds: at}, Latency: latency,
		Counters: map[string]uint64{"get_hits": hits, "get_misses": misses, Connections: 4},
		Shards:   []*adminv1.ShardStats{{Address: "r:1", Counters: map[string]uint64{"commands": hits}, Latency: latency}},
	}
}

func TestBetween(t *testing.T) {
	before := &adminv1.GetStatsResponse{Nodes: []*adminv1.NodeStats{
		node("steady", 1, 100, 1000, 1000, 50, 0, 0),
		node("was reset", 1, 500, 1000, 1000, 0, 0, 0),
		node("restarted", 1, 100, 10, 10, 0, 0, 0),
	}}
	after := &adminv1.GetStatsResponse{
		Gauges: []string{Connections}, Total: map[string]uint64{Connections: 16, "get_hits": 1},
		Unanswered: []*adminv1.NodeError{{Node: "gone", Error: "refused"}},
		Nodes: []*adminv1.NodeStats{
			node("steady", 1, 102, 1100, 1020, 50, 90, 0),
			node("was reset", 1, 501, 10, 10, 0, 0, 10),
			node("restarted", 2, 102, 9000, 0, 9000, 0, 0),
			node("joined", 2, 102, 9000, 0, 9000, 0, 0),
		},
	}
	in := Between(before, after, time.Time{})
	f := in.Total
	got := fmt.Sprint(f.Operations, f.Rates, f.Levels, f.HitRatio, f.P50, f.P99, in.Shards[0].Operations)
	if want := "55 map[get_hits:60 get_misses:20] map[curr_connections:16] 75.0% 2.11ms 3ms 60"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if gone := in.Nodes[0]; len(in.Nodes) != 5 || gone.State != "unreachable" || gone.HitRatio != nil || gone.P99 != nil {
		t.Errorf("got the nodes %+v", in.Nodes)
	}
}

func TestNamespacesBetween(t *testing.T) {
	used := func(name string, operations uint64) *adminv1.NamespaceStats {
		return &adminv1.NamespaceStats{Name: name, Counters: map[string]uint64{Operations: operations, Connections: 3}}
	}
	on := func(n *adminv1.NodeStats, namespaces ...*adminv1.NamespaceStats) *adminv1.NodeStats {
		n.Namespaces = namespaces
		return n
	}
	before := &adminv1.GetStatsResponse{Nodes: []*adminv1.NodeStats{
		on(node("a", 1, 100, 0, 0), used("shop", 100)), on(node("b", 1, 100, 0, 0), used("shop", 10)),
	}}
	after := &adminv1.GetStatsResponse{
		Gauges: []string{Connections}, Namespaces: []*adminv1.NamespaceStats{used("new", 8), used("shop", 9140)},
		Nodes: []*adminv1.NodeStats{
			on(node("a", 1, 102, 0, 0), used("new", 8), used("shop", 120)),
			on(node("b", 1, 101, 0, 0), used("shop", 20)),
			on(node("joined", 1, 102, 0, 0), used("shop", 9000)),
		},
	}
	var got string
	for _, n := range Between(before, after, time.Time{}).Namespaces {
		got += fmt.Sprintln(n.Name, n.Operations, n.Levels)
	}
	if want := "new 4 map[curr_connections:3]\nshop 20 map[curr_connections:3]\n"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
