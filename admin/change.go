package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// replyMargin is kept of a caller's time, so that it hears of a stored change.
const replyMargin = 500 * time.Millisecond

// conclude follows a change in etcd that ended with err. It writes the audit
// line, and returns a warning for each node that does not run with the change.
func (s *service) conclude(ctx context.Context, err error, action string, details ...any) ([]string, error) {
	if err := s.auditChange(ctx, err, action, details...); err != nil {
		return nil, err
	}
	return s.missing(ctx), nil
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

// missing asks the members too, since one that has just lost etcd keeps its
// record until its lease ends.
func (s *service) missing(ctx context.Context) []string {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-replyMargin))
		defer cancel()
	}
	roster, revision := s.roster(ctx), s.agent.Progress()
	var warnings []string
	for _, n := range roster.OutOfTouch {
		warnings = append(warnings, fmt.Sprintf("node %s is out of touch, and misses this change until it reaches etcd; see `rcctl doctor`", n.Name))
	}
	for _, a := range ask(ctx, s, roster.Nodes, question[*adminv1.Node]{
		local: func(context.Context) (*adminv1.Node, error) { return &adminv1.Node{}, s.agent.Outage() },
		remote: func(ctx context.Context, peer adminv1.AdminServiceClient, name string) (*adminv1.Node, error) {
			return describePeer(ctx, peer, name, revision)
		},
	}) {
		if a.err != nil {
			warnings = append(warnings, fmt.Sprintf("node %s has not confirmed this change, and may miss it (%s); see `rcctl doctor`", a.node.Name, silence(a.err)))
		}
	}
	return warnings
}

// catchUp waits for this node to run with the changes up to a revision of etcd.
func (s *service) catchUp(ctx context.Context, revision int64) error {
	if revision <= s.agent.Progress() {
		return nil
	}
	// Short of the caller's wait, so that the caller hears the reason.
	ctx, cancel := context.WithTimeout(ctx, peerTimeout-replyMargin)
	defer cancel()
	if s.agent.AwaitProgress(ctx, revision) != nil {
		return status.Error(codes.Aborted, "it has not received the change from etcd")
	}
	return nil
}
