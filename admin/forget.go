package admin

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/internal/pause"
)

// forgetSilentNodes forgets each node that has been silent for forget_after in
// etcd, to this node and in Redis, until ctx ends.
func (s *service) forgetSilentNodes(ctx context.Context) {
	answered := map[string]time.Time{} // by instance
	for asked := time.Now(); pause.For(ctx, time.Second); {
		after := s.settingsOf("").ForgetAfter
		if after == 0 || time.Since(asked) < after/100 {
			continue
		}
		asked = time.Now()
		still := map[string]time.Time{}
		for _, a := range ask(ctx, s, s.agent.Vanished(), s.describing(0)) {
			n := a.node
			// One that refuses this node's token is alive too.
			if code := status.Code(a.err); code == codes.Unavailable || code == codes.DeadlineExceeded {
				still[n.Instance] = answered[n.Instance]
			} else {
				still[n.Instance] = time.Now()
			}
			if time.Since(n.Vanished) > after && time.Since(still[n.Instance]) > after && s.silentInRedis(ctx, n, after) {
				s.forgetSilent(ctx, n, after)
			}
		}
		answered = still
	}
}

// silentInRedis is false while any Redis cannot be asked.
func (s *service) silentInRedis(ctx context.Context, n cluster.Node, after time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	for _, w := range s.wardens {
		if last, err := w.LastBeat(ctx, n.Name); err != nil || time.Since(last) <= after {
			return false
		}
	}
	return true
}

func (s *service) forgetSilent(ctx context.Context, n cluster.Node, after time.Duration) {
	err := s.auditChange(ctx, s.agent.Forget(ctx, n.Name), "forget", "node", n.Name, "silent_for", after.String())
	// Another node may have been first, or the silent one may be back.
	if errors.Is(err, cluster.ErrUnavailable) && ctx.Err() == nil {
		s.log.Warn("cannot forget a silent node; trying again", "node", n.Name, "error", err)
	}
}
