package admin

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/routing"
)

func (s *service) GetStats(ctx context.Context, request *adminv1.GetStatsRequest) (*adminv1.GetStatsResponse, error) {
	own, stored := s.gateway.Counters(), s.backends.Figures(ctx)
	answers, silent, err := fanOut(ctx, s, request.Node, question[*adminv1.NodeStats]{
		local: func(context.Context) (*adminv1.NodeStats, error) { return s.nodeStats(stored), nil },
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (*adminv1.NodeStats, error) {
			reply, err := peer.GetStats(ctx, &adminv1.GetStatsRequest{Node: name})
			if err != nil {
				return nil, err
			}
			return only(reply.Nodes)
		},
	})
	if err != nil {
		return nil, err
	}
	reply := &adminv1.GetStatsResponse{Total: total(answers, own), Namespaces: namespaceTotals(answers), Unanswered: silent}
	for _, a := range answers {
		reply.Nodes = append(reply.Nodes, a.reply)
	}
	for _, b := range stored {
		own = append(own, b.Counters...)
	}
	for _, c := range own {
		if c.Gauge && !slices.Contains(reply.Gauges, c.Name) {
			reply.Gauges = append(reply.Gauges, c.Name)
		}
	}
	return reply, nil
}

// total adds up the nodes' counters. Those of a store count only once, however many nodes
// share it.
func total(answers []answer[*adminv1.NodeStats], own []gateway.Counter) map[string]uint64 {
	perNode := map[string]bool{"corrupt_items": true, "refused_flags": true} // Each process counts the ones that it meets.
	for _, c := range own {
		perNode[c.Name] = true
	}
	sums, counted := map[string]uint64{}, map[string][]cluster.Place{}
	for _, a := range answers {
		for name, value := range a.reply.Counters {
			if perNode[name] {
				sums[name] += value
			}
		}
		stores := a.reply.Backends
		if _, has := a.reply.Counters["curr_items"]; has && stores == nil { // an older node, with its one store
			stores = []*adminv1.BackendStats{{Name: backend.Default, Counters: a.reply.Counters}}
		}
		for _, b := range stores {
			place := a.node.PlaceOf(b.Name)
			if slices.ContainsFunc(counted[b.Name], place.MayBe) {
				continue
			}
			counted[b.Name] = append(counted[b.Name], place)
			for name, value := range b.Counters {
				if !perNode[name] {
					sums[name] += value
				}
			}
		}
	}
	return sums
}

func namespaceTotals(answers []answer[*adminv1.NodeStats]) []*adminv1.NamespaceStats {
	sums := map[string]*adminv1.NamespaceStats{}
	for _, a := range answers {
		for _, n := range a.reply.Namespaces {
			if sums[n.Name] == nil {
				sums[n.Name] = &adminv1.NamespaceStats{Name: n.Name, Backend: n.Backend, Counters: map[string]uint64{}}
			}
			for name, value := range n.Counters {
				sums[n.Name].Counters[name] += value
			}
		}
	}
	return slices.SortedFunc(maps.Values(sums), func(a, b *adminv1.NamespaceStats) int { return cmp.Compare(a.Name, b.Name) })
}

func (s *service) nodeStats(stores []backend.Figures) *adminv1.NodeStats {
	self := s.self()
	stats := &adminv1.NodeStats{
		Name: self.Name, State: describeState(self.State), Time: timestamppb.Now(), StartTime: timestamppb.New(self.Started),
		Counters: map[string]uint64{}, Latency: &adminv1.Histogram{},
	}
	for _, c := range s.gateway.Counters() {
		stats.Counters[c.Name] = c.Total // which no client can reset
	}
	for _, namespace := range s.gateway.Namespaces() {
		described := &adminv1.NamespaceStats{Name: namespace.Name, Backend: s.backends.Of(namespace.Name).Name, Counters: map[string]uint64{}}
		for _, c := range namespace.Counters {
			described.Counters[c.Name] = c.Total
		}
		stats.Namespaces = append(stats.Namespaces, described)
	}
	for _, verb := range s.gateway.Operations() {
		addLatency(stats.Latency, verb.Latency)
	}
	for _, b := range stores {
		for _, shard := range b.Shards() {
			stats.Shards = append(stats.Shards, describeShard(b.Name, shard))
		}
		if b.Err != nil {
			continue // A store that is away has no figures.
		}
		described := &adminv1.BackendStats{Name: b.Name, Counters: map[string]uint64{}}
		for _, c := range b.Counters {
			described.Counters[c.Name] = c.Total
			stats.Counters[c.Name] += c.Total
		}
		stats.Backends = append(stats.Backends, described)
	}
	return stats
}

func describeShard(backend string, shard routing.ShardStats) *adminv1.ShardStats {
	described := &adminv1.ShardStats{
		Backend: backend, Address: shard.Addr, Slots: uint32(shard.Slots), Latency: &adminv1.Histogram{},
		Counters: map[string]uint64{"commands": shard.Calls, "errors": shard.Errors, "redirects": shard.Redirects},
	}
	for kind, n := range shard.Refusals {
		if n > 0 {
			described.Counters["refusals_"+kind] = n
		}
	}
	addLatency(described.Latency, shard.Latency)
	return described
}

// addLatency adds h to sum, which is empty or has the same bounds.
func addLatency(sum *adminv1.Histogram, h gateway.Histogram) {
	if sum.Counts == nil {
		sum.Counts = make([]uint64, len(h.Counts))
		for _, bound := range h.Bounds {
			sum.BoundsSeconds = append(sum.BoundsSeconds, bound.Seconds())
		}
	}
	for i, n := range h.Counts {
		sum.Counts[i] += n
	}
	sum.SumSeconds += h.Sum.Seconds()
}
