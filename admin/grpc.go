package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// The metadata of a call. The last two come only from another node.
const (
	tokenHeader    = "authorization"
	instanceHeader = "redcouch-instance" // whom the call is meant for
	callerHeader   = "redcouch-caller-bin"
)

// stopGrace is how long calls in progress get when the node stops.
const stopGrace = time.Second

// serveAPI serves l in the background until stop is called.
func (s *service) serveAPI(l net.Listener) (stop func()) {
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(1 << 20),
		grpc.MaxConcurrentStreams(256),
		grpc.ConnectionTimeout(10 * time.Second),
		// Pings end the streams of a caller that has vanished.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 30 * time.Second}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (reply any, err error) {
			err = s.guard(ctx, info.FullMethod, func() error { reply, err = handle(ctx, request); return err })
			return reply, err
		}),
		grpc.StreamInterceptor(func(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return s.guard(stream.Context(), info.FullMethod, func() error { return handle(server, stream) })
		}),
	}
	if s.config.API.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(s.config.API.TLS)))
	}
	server := grpc.NewServer(options...)
	adminv1.RegisterAdminServiceServer(server, s)
	grpc_health_v1.RegisterHealthServer(server, s.health)
	reflection.Register(server)
	s.tasks.Go(func() {
		if err := server.Serve(l); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
			s.log.Error("the admin API has stopped", "error", err)
		}
	})
	return func() {
		defer time.AfterFunc(stopGrace, server.Stop).Stop()
		server.GracefulStop()
	}
}

// newHealth reports the admin service as serving for as long as it answers. The
// empty name follows /readyz, through noteHealth.
func newHealth() *health.Server {
	h := health.NewServer()
	h.SetServingStatus("", grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	h.SetServingStatus(adminv1.AdminService_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	return h
}

func (s *service) noteHealth() {
	state := grpc_health_v1.HealthCheckResponse_SERVING
	if s.unready() != nil {
		state = grpc_health_v1.HealthCheckResponse_NOT_SERVING
	}
	s.health.SetServingStatus("", state)
}

// guard surrounds every call.
func (s *service) guard(ctx context.Context, method string, handle func() error) (err error) {
	// A fault in the control plane must not end the clients' connections.
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("an admin call panicked", "method", method, "panic", p, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "internal error; see the gateway's log")
		}
	}()
	// Probes cannot send a token, and learn no more than /readyz tells.
	if !strings.HasPrefix(method, "/"+grpc_health_v1.Health_ServiceDesc.ServiceName+"/") && !s.admits(ctx) {
		s.log.Warn("refused an admin call without the right token", "method", method, "caller", directCaller(ctx))
		return status.Error(codes.Unauthenticated, "the admin token is missing or wrong")
	}
	if meant := header(ctx, instanceHeader); meant != "" && meant != s.identity.Instance {
		return status.Errorf(codes.Unavailable,
			"its admin address leads to another process, named %s; check its --admin and --admin-advertise", s.identity.Name)
	}
	return withCode(handle())
}

// admits compares digests, so that not even the token's length shows in the time.
func (s *service) admits(ctx context.Context) bool {
	scheme, token, _ := strings.Cut(header(ctx, tokenHeader), " ")
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(s.config.API.Token))
	return s.config.API.Token == "" || subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

func header(ctx context.Context, name string) string {
	if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// withCode is the one place where the agent's errors get their status codes.
func withCode(err error) error {
	if err == nil {
		return nil
	}
	for _, kind := range []struct {
		cause error
		code  codes.Code
	}{
		{cluster.ErrUnavailable, codes.Unavailable},
		{cluster.ErrNotFound, codes.NotFound},
		{cluster.ErrExists, codes.AlreadyExists},
		{cluster.ErrConflict, codes.Aborted},
		{cluster.ErrRefused, codes.FailedPrecondition},
		{context.DeadlineExceeded, codes.DeadlineExceeded},
		{context.Canceled, codes.Canceled},
	} {
		if errors.Is(err, kind.cause) {
			return status.Error(kind.code, err.Error())
		}
	}
	return err
}

func invalid(err error) error { return status.Error(codes.InvalidArgument, err.Error()) }

// directCaller names the other end of the connection: its address, and the name
// on its certificate if it showed one.
func directCaller(ctx context.Context) string {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return "unknown"
	}
	if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
		return fmt.Sprintf("%s@%s", info.State.VerifiedChains[0][0].Subject.CommonName, p.Addr)
	}
	return p.Addr.String()
}

// audit records a change, on the node that made it. The caller is what the
// connection shows; on_behalf_of is only that caller's word.
func (s *service) audit(ctx context.Context, action string, details ...any) {
	line := []any{"action", action, "caller", directCaller(ctx)}
	if origin := header(ctx, callerHeader); origin != "" {
		line = append(line, "on_behalf_of", fmt.Sprintf("%.200s", strings.Join(strings.Fields(origin), " ")))
	}
	s.config.Notices.Info("audit", append(line, details...)...)
}
