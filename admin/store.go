package admin

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/admin/internal/backend"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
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
