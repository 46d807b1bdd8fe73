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

	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

const (
	// storeTimeout is short of peerTimeout, so that a node with a silent store
	// still answers for itself.
	storeTimeout = time.Second

	identifyEvery      = 10 * time.Second
	identifyRetryPause = time.Second
)

// router returns the way to the Redis servers, or nil if the store has none.
func (s *service) router() *routing.Router {
	if redis, ok := store.As[interface{ Router() *routing.Router }](s.config.Store); ok {
		return redis.Router()
	}
	return nil
}

// numberStore keeps the CAS values that this node makes apart from the others'.
func (s *service) numberStore(n uint) {
	if redis, ok := store.As[interface{ SetNodeNumber(uint) }](s.config.Store); ok {
		redis.SetNodeNumber(n)
	}
}

// shardErrors returns the last error that this node has had from each master.
func (s *service) shardErrors() (found []*adminv1.ShardError) {
	if s.router() == nil {
		return nil
	}
	for _, shard := range s.router().Shards() {
		if e := shard.LastError; !e.Time.IsZero() {
			found = append(found, &adminv1.ShardError{
				Shard: strings.ToValidUTF8(shard.Addr, "?"), Node: s.identity.Name, Time: timestamppb.New(e.Time), Kind: e.Kind, Text: e.Text,
			})
		}
	}
	return found
}

// lastErrors picks the newest of the nodes' errors for each master.
func lastErrors(nodes []*adminv1.Node) (all []*adminv1.ShardError) {
	for _, n := range nodes {
		all = append(all, n.GetShardErrors()...)
	}
	slices.SortFunc(all, func(a, b *adminv1.ShardError) int {
		return cmp.Or(cmp.Compare(a.GetShard(), b.GetShard()), b.GetTime().AsTime().Compare(a.GetTime().AsTime()))
	})
	return slices.CompactFunc(all, func(a, b *adminv1.ShardError) bool { return a.GetShard() == b.GetShard() })
}

// watchStore keeps the store's identity in the node's record until ctx ends.
// Comparing URLs would not do: two nodes may name different seeds of one Redis
// Cluster, and localhost is another server on each machine.
func (s *service) watchStore(ctx context.Context) {
	if s.router() == nil {
		<-ctx.Done()
		return
	}
	for {
		wait := identifyRetryPause
		if ids := s.identifyRedis(ctx); len(ids) > 0 {
			s.agent.SetStoreIDs(ids)
			wait = identifyEvery
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// identifyRedis names each master twice. Its run id holds whatever it is called,
// and its address holds across its restarts.
func (s *service) identifyRedis(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	var mu sync.Mutex
	var ids []string
	// Any master that answers will do.
	_ = s.router().EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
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
