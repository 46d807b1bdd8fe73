package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/backend"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/marks"
	"github.com/redcouch/redcouch/admin/internal/warden"
	"github.com/redcouch/redcouch/internal/migrate"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
	"github.com/redcouch/redcouch/store"
)

// These bound what a node's record says of its refusals.
const (
	mostRefuses = 256
	mostReasons = 10
)

// refusalOf returns what clients are told.
func refusalOf(v warden.Verdict) error {
	switch {
	case v.Unknown:
		return store.ErrUnavailable
	case v.Cause != "":
		return errors.New("this namespace is not served, since " + v.Cause + "; see `rcctl doctor`")
	}
	return nil
}

// checkServed refuses a command that would reach a namespace's items through a store
// that this node may not serve them from.
func (s *service) checkServed(namespace string) error {
	snapshot := s.agent.Snapshot()
	if snapshot == nil {
		return refusef("%s has not begun to serve", s.identity.Name)
	}
	switch v := s.wardenOf(namespace).Verdict(snapshot, namespace); {
	case v.Unknown:
		return status.Errorf(codes.Unavailable, "%s has not said whose the namespace %s is; see `rcctl status`", s.backends.Of(namespace).Address, namespace)
	case v.Cause != "":
		return refusef("%s", s.describeRefusal([]string{namespace}, v.Refusal))
	}
	return nil
}

// servedCutter runs no delayed flush on a store that is not the namespace's.
type servedCutter struct {
	*backend.Set
	node *service
}

func (c servedCutter) FlushBefore(ctx context.Context, namespace string, moment time.Time) error {
	if err := c.node.checkServed(namespace); err != nil {
		return err
	}
	return c.Set.FlushBefore(ctx, namespace, moment)
}

func (s *service) describeRefusal(namespaces []string, r warden.Refusal) string {
	what := "the namespace " + namespaces[0]
	if len(namespaces) > 1 {
		what += fmt.Sprintf(" and %d more", len(namespaces)-1)
	}
	return fmt.Sprintf("node %s does not serve %s, since %s%s; %s", s.identity.Name, what, r.Cause, r.Detail, r.Remedy)
}

// noteRefused tells the log and the probes. Only applyWith calls it.
func (s *service) noteRefused(snapshot *cluster.Snapshot, verdicts map[string]warden.Verdict) {
	var next cluster.Refused
	if slices.ContainsFunc(slices.Collect(maps.Values(verdicts)), func(v warden.Verdict) bool { return v.Cause != "" }) {
		byReason, used := map[warden.Refusal][]string{}, 0
		for _, w := range s.wardens {
			for _, namespace := range w.NamespacesInUse(snapshot) {
				if used++; verdicts[namespace].Cause != "" {
					byReason[verdicts[namespace].Refusal] = append(byReason[verdicts[namespace].Refusal], namespace)
					next.Namespaces = append(next.Namespaces, namespace)
				}
			}
		}
		for r, namespaces := range byReason {
			next.Reasons = append(next.Reasons, s.describeRefusal(namespaces, r))
		}
		slices.Sort(next.Namespaces)
		slices.Sort(next.Reasons)
		next.All = used > 0 && len(next.Namespaces) == used
		next.Namespaces, next.Reasons = next.Namespaces[:min(len(next.Namespaces), mostRefuses)], next.Reasons[:min(len(next.Reasons), mostReasons)]
	}
	before := s.refused.Swap(&next)
	for _, reason := range next.Reasons {
		if before == nil || !slices.Contains(before.Reasons, reason) {
			s.log.Error("refusing a namespace", "problem", reason)
		}
	}
	if before != nil && len(before.Reasons) > 0 && len(next.Reasons) == 0 {
		s.log.Info("serving every namespace again")
	}
	if before != nil && before.All != next.All {
		s.noteHealth()
	}
}

// storeWarnings describes the refusals of all nodes, and what this one's marks show.
func (s *service) storeWarnings(roster cluster.Roster) (found []string) {
	for _, n := range roster.Nodes {
		found = append(found, n.Refusals...)
		if len(roster.Nodes) > 1 && len(n.Own) > 0 && n.Place.Address == backend.Memory && n.Reaches(backend.Default, true) && n.Serves(backend.Default) {
			found = append(found, "node "+n.Name+" keeps the namespaces without a Redis of their own in its memory, where other nodes do not see them; give it a --redis without NS=")
		}
	}
	for _, b := range s.backends.All() {
		found = append(found, s.wardens[b].Rivalries()...)
		if err := s.wardens[b].Trouble(); marks.Unusable(err) {
			found = append(found, fmt.Sprintf("%s refuses the key %s (%v), so nothing keeps another cluster out of it, and writes take the slower way of item_locks; "+
				"let the gateway's Redis user run EVAL, HMGET, HSET and HDEL on it", b.Address, marks.Key, err))
		}
	}
	return found
}

func (s *service) UseStore(ctx context.Context, request *adminv1.UseStoreRequest) (*adminv1.UseStoreResponse, error) {
	// Behind a balancer, the node that is called may be any.
	if err := checkName(request.Node); err != nil {
		return nil, invalid(err)
	}
	return askNamed(ctx, s, request.Node, forwarding(request, peerAPI.UseStore, s.useOwnStore))
}

func (s *service) useOwnStore(ctx context.Context, request *adminv1.UseStoreRequest) (*adminv1.UseStoreResponse, error) {
	if !s.listening.Load() {
		return nil, refusef("%s has not begun to serve", s.identity.Name)
	}
	namespace := cmp.Or(request.Namespace, store.DefaultNamespace)
	snapshot, address := s.agent.Snapshot(), s.backends.Of(namespace).Address
	change, concerned, err := s.wardenOf(namespace).Adopt(ctx, snapshot, namespace)
	if err != nil {
		return nil, refusef("%v", err)
	}
	for _, name := range concerned {
		if m := snapshot.Migrations[name]; m.Stage != migrate.None && !m.Settled() {
			return nil, refusef("the namespace %s is moving in from memcached; finish or abort that first", name)
		}
	}
	if err := s.auditChange(ctx, s.agent.ChangeStores(ctx, change), "store use", "namespace", namespace, "store", address); err != nil {
		return nil, err
	}
	reply := &adminv1.UseStoreResponse{Store: address, Namespaces: concerned}
	ctx, cancel := context.WithTimeout(ctx, peerTimeout/2) // Another node may be waiting for this one.
	defer cancel()
	for _, name := range s.agent.AwaitAll(ctx, cluster.Confirms(cluster.StoresTopic, s.agent.Snapshot().Stores.Step)) {
		reply.Warnings = append(reply.Warnings, fmt.Sprintf("node %s has not confirmed this change, and may still serve from its old store; see `rcctl doctor`", name))
	}
	return reply, nil
}
