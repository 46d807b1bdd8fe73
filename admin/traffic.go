package admin

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/redcouch/redcouch/gateway"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

const (
	defaultHotKeys        = 20
	defaultSlowOperations = 50
)

// first cuts list to limit entries, or to byDefault if limit is 0.
func first[T any](list []T, limit, byDefault uint32) []T {
	return list[:min(len(list), int(cmp.Or(limit, byDefault)))]
}

func (s *service) ListHotKeys(ctx context.Context, request *adminv1.ListHotKeysRequest) (*adminv1.ListHotKeysResponse, error) {
	by, known := keyMeasures[request.By]
	if !known {
		return nil, status.Errorf(codes.InvalidArgument, "this node cannot rank keys by %s; upgrade it", request.By)
	}
	answers, silent, err := fanOut(ctx, s, request.Node, question[*adminv1.ListHotKeysResponse]{
		local: func(context.Context) (*adminv1.ListHotKeysResponse, error) { return s.hotKeys(by), nil },
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (*adminv1.ListHotKeysResponse, error) {
			// A key that is second on every node may be first in the cluster, so
			// each node gives all that it tracks.
			reply, err := peer.ListHotKeys(ctx, &adminv1.ListHotKeysRequest{Node: name, Namespace: request.Namespace, Limit: math.MaxInt32, By: request.By})
			if err == nil && reply.By != request.By {
				return nil, status.Error(codes.Unimplemented, "it ranks keys only by operations; upgrade it")
			}
			return reply, err
		},
	})
	reply := &adminv1.ListHotKeysResponse{Unanswered: silent, By: request.By}
	byName := map[[3]string]*adminv1.HotKey{}
	for _, a := range answers {
		reply.Rate += a.reply.Rate
		for _, k := range a.reply.Keys {
			name := [3]string{k.Namespace, k.Collection, string(k.Key)}
			if sum := byName[name]; sum != nil {
				sum.Rate, sum.Size = sum.Rate+k.Rate, max(sum.Size, k.Size)
			} else if request.Namespace == "" || k.Namespace == request.Namespace {
				byName[name], reply.Keys = k, append(reply.Keys, k)
			}
		}
	}
	for _, k := range reply.Keys {
		if k.Rate > 0 {
			k.Share = min(k.Rate/reply.Rate, 1)
		}
	}
	slices.SortFunc(reply.Keys, func(a, b *adminv1.HotKey) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(b.Size, a.Size), strings.Compare(a.Namespace, b.Namespace), bytes.Compare(a.Key, b.Key))
	})
	reply.Keys = first(reply.Keys, request.Limit, defaultHotKeys)
	return reply, err
}

var keyMeasures = map[adminv1.KeyMeasure]gateway.Measure{
	adminv1.KeyMeasure_KEY_MEASURE_UNSPECIFIED: gateway.ByOperations,
	adminv1.KeyMeasure_KEY_MEASURE_BYTES:       gateway.ByBytes,
	adminv1.KeyMeasure_KEY_MEASURE_SIZE:        gateway.BySize,
}

func (s *service) hotKeys(by gateway.Measure) *adminv1.ListHotKeysResponse {
	reply := &adminv1.ListHotKeysResponse{}
	for _, k := range s.gateway.HotKeysBy(by) {
		if k.Share > 0 {
			reply.Rate = k.Rate / k.Share
		}
		reply.Keys = append(reply.Keys, &adminv1.HotKey{
			Namespace: k.Namespace, Collection: s.collectionName(k.Namespace, k.Collection), Key: []byte(k.Key), Rate: k.Rate, Size: uint32(k.Size),
		})
	}
	return reply
}

func (s *service) ListSlowOperations(ctx context.Context, request *adminv1.ListSlowOperationsRequest) (*adminv1.ListSlowOperationsResponse, error) {
	answers, silent, err := fanOut(ctx, s, request.Node, forwarding(request, peerAPI.ListSlowOperations, s.slowLog))
	var ops []*adminv1.Operation
	for _, a := range answers {
		ops = append(ops, a.reply.Operations...)
	}
	ops = slices.DeleteFunc(ops, func(op *adminv1.Operation) bool { return request.Namespace != "" && op.Namespace != request.Namespace })
	slices.SortStableFunc(ops, func(a, b *adminv1.Operation) int { return b.Time.AsTime().Compare(a.Time.AsTime()) })
	return &adminv1.ListSlowOperationsResponse{Operations: first(ops, request.Limit, defaultSlowOperations), Unanswered: silent}, err
}

func (s *service) slowLog(context.Context, *adminv1.ListSlowOperationsRequest) (*adminv1.ListSlowOperationsResponse, error) {
	reply := &adminv1.ListSlowOperationsResponse{}
	for _, e := range s.gateway.SlowLog() {
		reply.Operations = append(reply.Operations, s.describeEvent(e))
	}
	return reply, nil
}

// collectionName is empty for the default one.
func (s *service) collectionName(namespace string, id uint32) string {
	if id == 0 {
		return ""
	}
	if e, found := s.agent.Snapshot().Collections[namespace].Collection(id); found {
		return e.Scope + "." + e.Name
	}
	return "(dropped)"
}

func (s *service) describeEvent(e gateway.Event) *adminv1.Operation {
	return &adminv1.Operation{
		Time: timestamppb.New(e.Time), Node: s.identity.Name, User: e.User, Namespace: e.Namespace, Collection: s.collectionName(e.Namespace, e.Collection),
		// A Unix client chooses its own address, and protobuf refuses a whole
		// message for one string that is not UTF-8.
		Client:  strings.ToValidUTF8(e.Remote, "?"),
		Command: e.Verb, Key: []byte(e.Key), Result: e.Result, Size: uint64(e.Size), Duration: durationpb.New(e.Duration),
	}
}
