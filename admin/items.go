package admin

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

const (
	mostKeyGroups  = 1000
	mostFlagsShown = 16
)

func (s *service) GetKeySummary(ctx context.Context, request *adminv1.GetKeySummaryRequest) (*adminv1.GetKeySummaryResponse, error) {
	namespace, err := namespaceOrDefault(request.Namespace)
	if err == nil {
		err = s.checkServed(namespace)
	}
	if err != nil {
		return nil, err
	}
	type group struct{ collection, prefix string }
	items, settings, groups := s.backends.Of(namespace).Store, s.settingsOf(namespace).Settings, map[group]*adminv1.PrefixSummary{}
	if !settings.DumpEnabled {
		return nil, refusef("dump_enabled is false for the namespace %s", namespace)
	}
	// Only a store in memory, which has no places to tell, mixes collections in one visit.
	count := func(entries []store.Entry) error {
		keys, collection := make([][]byte, len(entries)), ""
		for i := range entries {
			keys[i], collection = entries[i].Key, entries[i].Collection
		}
		places, err := items.Locate(ctx, settings.Terms(namespace), collection, keys)
		for i := 0; err == nil && i < len(entries); i++ {
			name := group{entries[i].Collection, string(request.Prefix) + string(store.PrefixOf(keys[i][len(request.Prefix):]))}
			if groups[name] == nil && len(groups) >= mostKeyGroups {
				name.prefix = string(request.Prefix)
			}
			if groups[name] == nil {
				groups[name] = &adminv1.PrefixSummary{
					Collection: strings.Replace(name.collection, "/", ".", 1), Prefix: []byte(name.prefix),
					Encodings: map[string]uint64{}, Flags: map[uint32]uint64{},
				}
			}
			countItem(groups[name], entries[i], places[i].Encoding)
		}
		return err
	}
	err = items.List(ctx, namespace, request.Prefix, count)
	if collector, ok := store.As[store.Collector](items); ok && err == nil && len(s.agent.Snapshot().Collections[namespace].Entries) > 0 {
		err = collector.ListCollections(ctx, namespace, request.Prefix, count)
	}
	if err != nil {
		return nil, cmp.Or(ctx.Err(), refusef("cannot list the keys: %v", err))
	}
	return &adminv1.GetKeySummaryResponse{Groups: slices.SortedFunc(maps.Values(groups), func(a, b *adminv1.PrefixSummary) int {
		return cmp.Or(cmp.Compare(b.Items, a.Items), strings.Compare(a.Collection, b.Collection), slices.Compare(a.Prefix, b.Prefix))
	})}, nil
}

func countItem(g *adminv1.PrefixSummary, item store.Entry, encoding string) {
	if g.Items, g.Bytes = g.Items+1, g.Bytes+uint64(item.Size); encoding != "" {
		g.Encodings[encoding]++
	}
	if g.Flags[item.Flags] > 0 || len(g.Flags) < mostFlagsShown {
		g.Flags[item.Flags]++
	}
}

func (s *service) ConvertItems(request *adminv1.ConvertItemsRequest, stream grpc.ServerStreamingServer[adminv1.ConvertItemsResponse]) error {
	ctx := stream.Context()
	namespace, err := namespaceOrDefault(request.Namespace)
	if err == nil {
		err = s.checkServed(namespace)
	}
	if err != nil {
		return err
	}
	items, settings := s.backends.Of(namespace).Store, s.settingsOf(namespace).Settings
	recoder, ok := store.As[store.Recoder](items)
	switch {
	case !ok:
		return refusef("this gateway keeps the items of %s in its own memory, which has no encodings", namespace)
	case items.Migrating(namespace):
		return refusef("the namespace %s is moving in from memcached; finish the move first", namespace)
	}
	limiter := rate.NewLimiter(cmp.Or(rate.Limit(request.Rate), rate.Inf), 1)
	var expected, seen, rewritten atomic.Uint64
	progress := func() *adminv1.Conversion {
		converted := rewritten.Load()
		return &adminv1.Conversion{Expected: expected.Load(), Converted: converted, Skipped: seen.Load() - converted}
	}
	terms := settings.Terms(namespace)
	s.audit(ctx, "convert", "namespace", namespace, "encoding", terms.Encoding.String())
	err = s.reporting(ctx, func() error { return stream.Send(&adminv1.ConvertItemsResponse{Conversion: progress()}) }, func(ctx context.Context) error {
		return recoder.Recode(ctx, terms, &expected, func(keys, done int) error {
			seen.Add(uint64(keys))
			rewritten.Add(uint64(done))
			if s.settingsOf(namespace).Encoding != terms.Encoding {
				return errors.New("value_encoding has changed")
			}
			var err error
			for ; keys > 0 && err == nil; keys-- {
				err = limiter.Wait(ctx)
			}
			return err
		})
	})
	if err != nil {
		return cmp.Or(ctx.Err(), refusef("not every item was converted: %v. No item is lost; run the command again", err))
	}
	return stream.Send(&adminv1.ConvertItemsResponse{Conversion: progress(), Encoding: terms.Encoding.String()})
}
