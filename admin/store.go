package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/routing"
)

const (
	identifyEvery      = 10 * time.Second
	identifyRetryPause = time.Second
)

// shardErrors returns the last error that this node has had from each master.
func (s *service) shardErrors() (found []*adminv1.ShardError) {
	for _, b := range s.backends.All() {
		for _, shard := range b.Shards() {
			if e := shard.LastError; !e.Time.IsZero() {
				found = append(found, &adminv1.ShardError{
					Backend: b.Name, Shard: strings.ToValidUTF8(shard.Addr, "?"), Node: s.identity.Name, Time: timestamppb.New(e.Time), Kind: e.Kind, Text: e.Text,
				})
			}
		}
	}
	return found
}

func describeStores(all []backend.Figures, nodes []*adminv1.Node) (described []*adminv1.StoreStatus) {
	for _, b := range all {
		status := &adminv1.StoreStatus{Backend: b.Name, Name: b.Address, Namespaces: b.Namespaces, LastErrors: lastErrors(nodes, b.Name)}
		if status.Reachable = b.Err == nil; status.Reachable {
			status.Items, status.Bytes, status.MaxBytes = b.Total("curr_items"), b.Total("bytes"), b.Total("limit_maxbytes")
		} else {
			status.Error = b.Err.Error()
		}
		described = append(described, status)
	}
	return described
}

// lastErrors picks the newest of the nodes' errors for each master of a back end.
func lastErrors(nodes []*adminv1.Node, name string) (all []*adminv1.ShardError) {
	for _, n := range nodes {
		all = append(all, n.GetShardErrors()...)
	}
	all = slices.DeleteFunc(all, func(e *adminv1.ShardError) bool { return cmp.Or(e.GetBackend(), backend.Default) != name })
	slices.SortFunc(all, func(a, b *adminv1.ShardError) int {
		return cmp.Or(cmp.Compare(a.GetShard(), b.GetShard()), b.GetTime().AsTime().Compare(a.GetTime().AsTime()))
	})
	return slices.CompactFunc(all, func(a, b *adminv1.ShardError) bool { return a.GetShard() == b.GetShard() })
}

// placeOf says where b keeps its items, given the IDs of its servers.
func (s *service) placeOf(b *backend.Backend, servers []string) cluster.Place {
	if b.Redis == nil {
		servers = []string{s.identity.Instance} // No other node can reach it.
	}
	return cluster.Place{Address: b.Address, Servers: servers}
}

// watchStores keeps each store's identity in the node's record until ctx ends.
// Comparing URLs would not do: two nodes may name different seeds of one Redis
// Cluster, and localhost is another server on each machine.
func (s *service) watchStores(ctx context.Context) {
	for _, b := range s.backends.All() {
		s.tasks.Go(func() {
			for b.Redis != nil {
				wait := identifyRetryPause
				if ids := s.identifyRedis(ctx, b.Redis.Router()); len(ids) > 0 {
					s.agent.SetPlace(b.Name, b.Namespaces, s.placeOf(b, ids))
					wait = identifyEvery
				}
				select {
				case <-ctx.Done():
					return
				case <-time.After(wait):
				}
			}
		})
	}
	<-ctx.Done()
}

// identifyRedis names each master twice. Its run id holds whatever it is called,
// and its address holds across its restarts.
func (s *service) identifyRedis(ctx context.Context, router *routing.Router) []string {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	var mu sync.Mutex
	var ids []string
	// Any master that answers will do.
	_ = router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		info := m.Client.InfoMap(ctx, "server")
		if info.Err() != nil {
			return info.Err()
		}
		place := m.Addr
		if host, port := address.Split(place); address.IsLoopback(host) {
			place = s.identity.Machine + "/" + address.Join(host, port)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, id := range []string{place, info.Item("Server", "run_id")} {
			if id != "" {
				ids = append(ids, fmt.Sprintf("%s/%d", id, m.Client.Options().DB))
			}
		}
		return nil
	})
	slices.Sort(ids)
	return ids
}
