package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

func (s *service) Flush(ctx context.Context, request *adminv1.FlushRequest) (*adminv1.FlushResponse, error) {
	if err := checkNamespace(request.Namespace); err != nil {
		return nil, invalid(err)
	}
	nodes, err := s.targets(ctx, request.Node, false)
	if err != nil {
		return nil, err
	}
	// A flush that is half done is of use to nobody, so it outlasts its caller.
	lasting, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()

	var failures []string
	for _, n := range s.oneForEachStore(nodes, request.Namespace) {
		if err := s.flushThrough(lasting, n, request.Namespace); err != nil {
			failures = append(failures, status.Convert(err).Message())
		}
	}
	if failures != nil {
		return nil, status.Error(codes.Unavailable, strings.Join(failures, "; "))
	}
	reply := &adminv1.FlushResponse{Namespace: request.Namespace}
	if request.Node == "" {
		for _, n := range s.roster(ctx).OutOfTouch {
			reply.Warnings = append(reply.Warnings, fmt.Sprintf("node %s is out of touch, and keeps its items if it has a store of its own; see `rcctl doctor`", n.Name))
		}
	}
	if !s.anyoneReaches(ctx, request.Namespace) {
		reply.Warnings = append(reply.Warnings, fmt.Sprintf("no user has the namespace %s; check its spelling with `rcctl user list`", request.Namespace))
	}
	return reply, nil
}

// oneForEachStore prefers this node. When it cannot tell whether two nodes share
// a store, it keeps both.
func (s *service) oneForEachStore(nodes []cluster.Node, namespace string) (chosen []cluster.Node) {
	// If every node refuses the namespace, one of them says why.
	if serving := slices.DeleteFunc(slices.Clone(nodes), func(n cluster.Node) bool { return !n.Serves(namespace) }); len(serving) > 0 {
		nodes = serving
	}
	if i := slices.IndexFunc(nodes, s.isSelf); i >= 0 {
		chosen = append(chosen, nodes[i])
	}
	for _, n := range nodes {
		if !slices.ContainsFunc(chosen, func(other cluster.Node) bool {
			a, b := n.PlaceOf(namespace), other.PlaceOf(namespace)
			return a.Meets(b) || a.Address == b.Address && a.MayBe(b)
		}) {
			chosen = append(chosen, n)
		}
	}
	return chosen
}

func (s *service) flushThrough(ctx context.Context, n cluster.Node, namespace string) error {
	if s.isSelf(n) {
		if err := s.checkServed(namespace); err != nil {
			return err
		}
		s.audit(ctx, "flush", "namespace", namespace) // Also one that fails may remove items.
		if err := s.gateway.Flush(ctx, namespace); err != nil {
			s.log.Warn("a flush failed", "namespace", namespace, "error", err)
			return fmt.Errorf("node %s could not finish the flush, so run it again: %w", n.Name, err)
		}
		return nil
	}
	peer, err := s.peers.client(n)
	if err == nil {
		_, err = peer.Flush(ctx, &adminv1.FlushRequest{Namespace: namespace, Node: n.Name})
	}
	return peerError(n, err)
}

// anyoneReaches says yes if it cannot tell.
func (s *service) anyoneReaches(ctx context.Context, namespace string) bool {
	if namespace == store.DefaultNamespace {
		return true
	}
	users, err := s.agent.Users(ctx)
	return err != nil || slices.ContainsFunc(users, func(u cluster.User) bool { return slices.Contains(u.Namespaces, namespace) })
}
