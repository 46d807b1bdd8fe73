package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway/manifest"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

func (s *service) ListCollections(_ context.Context, request *adminv1.ListCollectionsRequest) (*adminv1.ListCollectionsResponse, error) {
	reply, all := &adminv1.ListCollectionsResponse{}, s.agent.Snapshot().Collections
	for _, namespace := range slices.Sorted(maps.Keys(all)) {
		for _, e := range all[namespace].Entries {
			if cmp.Or(request.Namespace, namespace) == namespace {
				reply.Collections = append(reply.Collections, describeCollection(namespace, e))
			}
		}
	}
	return reply, nil
}

func describeCollection(namespace string, e manifest.Entry) *adminv1.Collection {
	return &adminv1.Collection{Namespace: namespace, Scope: e.Scope, Name: e.Name, Id: e.ID, MaxTtlSeconds: int32(max(e.MaxTTL, 0))}
}

func (s *service) CreateCollection(ctx context.Context, request *adminv1.CreateCollectionRequest) (*adminv1.CreateCollectionResponse, error) {
	wanted := request.GetCollection()
	namespace, change := wanted.GetNamespace(), manifest.Change{Action: manifest.Create, MakeScope: true}
	change.Scope, change.Name, change.MaxTTL = wanted.GetScope(), wanted.GetName(), int64(wanted.GetMaxTtlSeconds())
	stored, warnings, err := s.changeCollections(ctx, namespace, change)
	if err != nil {
		return nil, err
	}
	if !s.anyoneReaches(ctx, namespace) {
		warnings = append(warnings, fmt.Sprintf("no user has the namespace %s; check its spelling with `rcctl user list`", namespace))
	}
	return &adminv1.CreateCollectionResponse{Collection: describeCollection(namespace, stored.Entries[len(stored.Entries)-1]), Warnings: warnings}, nil
}

func (s *service) DropCollection(ctx context.Context, request *adminv1.DropCollectionRequest) (*adminv1.DropCollectionResponse, error) {
	change := manifest.Change{Action: manifest.Drop, Entry: manifest.Entry{Scope: request.Scope, Name: request.Name}}
	_, warnings, err := s.changeCollections(ctx, request.Namespace, change)
	return &adminv1.DropCollectionResponse{Warnings: warnings}, err
}

// changeManifest serves an SDK's call. Its client learns nothing of the cluster.
func (s *service) changeManifest(ctx context.Context, namespace, user string, change manifest.Change) error {
	_, _, err := s.changeCollections(ctx, namespace, change, "user", user)
	if err == nil || errors.Is(err, manifest.ErrExists) || errors.Is(err, manifest.ErrNotFound) || errors.Is(err, manifest.ErrInvalid) {
		return err
	}
	s.log.Warn("cannot change the collections for a client", "namespace", namespace, "user", user, "error", err)
	return wire.Notice("the collections cannot be changed now; the gateway's log says why")
}

// changeCollections returns once the nodes run with a change, but for those that it warns of.
func (s *service) changeCollections(ctx context.Context, namespace string, change manifest.Change, details ...any) (_ cluster.Collections, warnings []string, _ error) {
	if err := checkNamespace(namespace); err != nil {
		return cluster.Collections{}, nil, invalid(err)
	}
	if m := s.agent.Snapshot().Migrations[namespace]; change.Action == manifest.Create && (moving(m.Stage) || m.Next != nil && moving(m.Next.Stage)) {
		return cluster.Collections{}, nil, fmt.Errorf("a scope or a collection %w while the namespace moves from memcached", manifest.ErrInvalid)
	}
	stored, revision, err := s.agent.ChangeCollections(ctx, namespace, change)
	if errors.Is(err, cluster.ErrNotEmptied) {
		if failure := s.emptyDropped(ctx, namespace); failure != nil {
			return stored, nil, fmt.Errorf("%w: %s", err, status.Convert(failure).Message())
		}
		stored, revision, err = s.agent.ChangeCollections(ctx, namespace, change)
	}
	action := [...]string{manifest.Create: "add", manifest.Update: "update", manifest.Drop: "drop"}[change.Action]
	if err := s.auditChange(ctx, err, "collection "+action, append(details, "namespace", namespace, "scope", change.Scope, "collection", change.Name)...); err != nil {
		return stored, nil, err
	}
	if len(stored.Dropped) > 0 {
		s.emptySoon(namespace)
	}
	for _, a := range ask(ctx, s, s.roster(ctx).Nodes, s.describing(revision)) {
		if a.err != nil {
			warnings = append(warnings, fmt.Sprintf("node %s has not confirmed this change (%s); see `rcctl doctor`", a.node.Name, silence(a.err)))
		}
	}
	return stored, warnings, nil
}

func moving(stage migrate.Stage) bool { return stage != migrate.None && stage != migrate.Sharing }

// refuseCollections keeps a namespace with collections out of a migration. A memcached has no place for them.
func (s *service) refuseCollections(namespace string) error {
	if namespace = cmp.Or(namespace, store.DefaultNamespace); len(s.agent.Snapshot().Collections[namespace].Entries) > 0 {
		return refusef("the namespace %s has Couchbase scopes or collections, which cannot be served during a migration; see `rcctl collection list`", namespace)
	}
	return nil
}
