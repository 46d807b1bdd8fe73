package admin

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/pause"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// A collection's items lie under its name, and a later collection may have the same.
// So a dropped one stays listed in etcd until no node can write to it and its items
// are removed. Until then its name is not free.

// emptyRetry separates two tries at that.
const emptyRetry = 10 * time.Second

// emptySoon removes the items of a namespace's dropped collections, unless that is under way.
func (s *service) emptySoon(namespace string) {
	if _, begun := s.emptying.LoadOrStore(namespace, true); begun {
		return
	}
	s.tasks.Go(func() {
		for err := s.emptyDropped(s.life, namespace); err != nil && s.life.Err() == nil; err = s.emptyDropped(s.life, namespace) {
			s.log.Warn("cannot remove the items of dropped collections yet, and will try again", "namespace", namespace, "error", err)
			pause.For(s.life, emptyRetry)
		}
		if s.emptying.Delete(namespace); len(s.agent.Snapshot().Collections[namespace].Dropped) > 0 && s.life.Err() == nil {
			s.emptySoon(namespace)
		}
	})
}

// resumeEmptying takes up what a node that stopped has left.
func (s *service) resumeEmptying() {
	for namespace, c := range s.agent.Snapshot().Collections {
		if len(c.Dropped) > 0 {
			s.emptySoon(namespace)
		}
	}
}

// emptyDropped returns once no dropped collection is listed.
func (s *service) emptyDropped(ctx context.Context, namespace string) error {
	for {
		c, err := s.agent.ReadCollections(ctx, namespace)
		if err != nil || len(c.Dropped) == 0 {
			return errors.Join(err, s.awaitManifest(ctx, namespace, c.UID))
		}
		if err = s.emptyEverywhere(ctx, namespace, c.UID); err == nil {
			err = s.agent.NoteEmptied(ctx, namespace, c.UID)
		}
		if err != nil && !errors.Is(err, cluster.ErrConflict) {
			return err
		}
	}
}

// emptyEverywhere first makes sure that every node has stopped writing to the dropped collections.
func (s *service) emptyEverywhere(ctx context.Context, namespace string, uid uint32) error {
	roster, request := s.roster(ctx), &adminv1.EmptyCollectionsRequest{Namespace: namespace, ManifestUid: uid}
	q := forwarding(request, peerAPI.EmptyCollections, s.EmptyCollections)
	for _, a := range ask(ctx, s, slices.Concat(roster.Nodes, roster.OutOfTouch), q) {
		if a.err != nil && status.Code(a.err) != codes.Unimplemented { // An older node has no collections.
			return peerError(a.node, a.err)
		}
	}
	request.Remove = true
	for _, n := range s.oneForEachStore(roster.Nodes, namespace) {
		if _, err := q.put(ctx, s, n); err != nil {
			return peerError(n, err)
		}
	}
	return nil
}

func (s *service) awaitManifest(ctx context.Context, namespace string, uid uint32) error {
	for late := time.After(peerTimeout); ; {
		view, changed := s.agent.Watch()
		if view.Snapshot.Collections[namespace].UID >= uid {
			return nil
		}
		select {
		case <-changed:
		case <-late:
			return status.Error(codes.Aborted, "it has not received the change from etcd")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *service) EmptyCollections(ctx context.Context, request *adminv1.EmptyCollectionsRequest) (*adminv1.EmptyCollectionsResponse, error) {
	if err := checkNamespace(request.Namespace); err != nil {
		return nil, invalid(err)
	}
	err := s.awaitManifest(ctx, request.Namespace, request.ManifestUid)
	if err == nil {
		err = s.gateway.AwaitApplied(ctx)
	}
	if err != nil || !request.Remove {
		return &adminv1.EmptyCollectionsResponse{}, err
	}
	// A name that etcd lists after this moment had no new collection by then.
	moment := time.Now()
	c, err := s.agent.ReadCollections(ctx, request.Namespace)
	if err == nil && len(c.Dropped) > 0 {
		err = s.gateway.EmptyCollections(ctx, request.Namespace, c.Dropped, moment)
	}
	return &adminv1.EmptyCollectionsResponse{}, err
}
