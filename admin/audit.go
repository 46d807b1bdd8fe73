package admin

import "context"

// audit records a change, or a look at the traffic, on the node that it is about.
// The caller is what the connection shows; on_behalf_of is only that caller's word.
func (s *service) audit(ctx context.Context, action string, details ...any) {
	line := []any{"action", action, "caller", directCaller(ctx)}
	if origin := header(ctx, callerHeader); origin != "" {
		line = append(line, "on_behalf_of", printable(origin))
	}
	s.config.Notices.Info("audit", append(line, details...)...)
}
