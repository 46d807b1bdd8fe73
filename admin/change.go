package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// replyMargin is kept of a caller's time, so that it hears of a stored change.
const replyMargin = 500 * time.Millisecond

// missed is the nodes that do not run with a change, and a warning for each.
type missed struct{ names, warnings []string }

// conclude follows a change in etcd that ended with err. It writes the audit
// line, and sees the change to every node.
func (s *service) conclude(ctx context.Context, change cluster.Change, err error, action string, details ...any) (missed, error) {
	if err := s.auditChange(ctx, err, action, details...); err != nil {
		return missed{}, err
	}
	return s.deliver(ctx, change), nil
}

// auditChange also records a change that may have been stored. It returns err.
func (s *service) auditChange(ctx context.Context, err error, action string, details ...any) error {
	switch {
	case err == nil:
		s.audit(ctx, action, details...)
	case errors.Is(err, cluster.ErrOutcomeUnknown):
		s.audit(ctx, action, append(details, "outcome", "unknown")...)
	}
	return err
}

// deliver sends a change to every node directly. That includes the nodes that etcd still
// lists, since one that has just lost etcd keeps its record until its lease ends.
func (s *service) deliver(ctx context.Context, change cluster.Change) (m missed) {
	deadline, limited := ctx.Deadline()
	// The nodes must hear of a stored change even if its caller has left.
	if ctx = context.WithoutCancel(ctx); limited && time.Until(deadline) > replyMargin {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-replyMargin))
		defer cancel()
	}
	roster := s.roster(ctx)
	nodes := slices.Concat(roster.Nodes, roster.OutOfTouch)
	for i, a := range ask(ctx, s, nodes, question[struct{}]{
		local: func(ctx context.Context) (struct{}, error) { return struct{}{}, s.agent.Deliver(ctx, change) },
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (_ struct{}, err error) {
			if slices.ContainsFunc(nodes, func(n cluster.Node) bool { return n.Name == name && n.TakesDelivery() }) {
				_, err = peer.DeliverChange(ctx, &adminv1.DeliverChangeRequest{EtcdRevision: change.Revision, Key: change.Key, Record: change.Record})
			} else {
				_, err = describePeer(ctx, peer, name, change.Revision)
			}
			return struct{}{}, err
		},
	}) {
		if a.err == nil {
			continue
		}
		fate := "has not confirmed this change, and may miss it"
		if i >= len(roster.Nodes) {
			fate = "is out of touch, and misses this change until it reaches etcd"
		}
		m.names = append(m.names, a.node.Name)
		m.warnings = append(m.warnings, fmt.Sprintf("node %s %s (%s); see `rcctl doctor`", a.node.Name, fate, silence(a.err)))
	}
	return m
}

func (s *service) DeliverChange(ctx context.Context, request *adminv1.DeliverChangeRequest) (*adminv1.DeliverChangeResponse, error) {
	return &adminv1.DeliverChangeResponse{}, s.agent.Deliver(ctx, cluster.Change{Revision: request.EtcdRevision, Key: request.Key, Record: request.Record})
}

// catchUp waits for this node to run with the changes up to a revision of etcd.
func (s *service) catchUp(ctx context.Context, revision int64) error {
	if revision <= s.agent.Progress() {
		return nil
	}
	// Give up a little before the caller does, so that it hears the reason.
	ctx, cancel := context.WithTimeout(ctx, peerTimeout-replyMargin)
	defer cancel()
	if s.agent.AwaitProgress(ctx, revision) != nil {
		return status.Error(codes.Aborted, "it has not received the change from etcd")
	}
	return nil
}
