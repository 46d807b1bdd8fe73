package admin

import (
	"context"
	"errors"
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
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/admin/internal/access"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/gateway/manifest"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// The metadata of a call. These come only from another node.
const (
	instanceHeader = "redcouch-instance" // whom the call is meant for
	callerHeader   = "redcouch-caller-bin"
)

// stopGrace is how long calls in progress get when the node stops.
const stopGrace = time.Second

// serveAPI serves l in the background until stop is called.
func (s *service) serveAPI(l net.Listener) (stop func()) {
	// Pings end the streams of a caller that has vanished.
	lasting := keepalive.ServerParameters{Time: 30 * time.Second}
	if s.config.API.MutualTLS {
		// Connections end after a minute, so that a caller's certificate is checked again.
		lasting.MaxConnectionAge = time.Minute
	}
	options := []grpc.ServerOption{
		grpc.StatsHandler(access.Connections{}),
		grpc.MaxRecvMsgSize(1 << 20),
		grpc.MaxConcurrentStreams(256),
		grpc.ConnectionTimeout(10 * time.Second),
		grpc.KeepaliveParams(lasting),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (reply any, err error) {
			err = s.guard(ctx, info.FullMethod, func(ctx context.Context) error {
				if err = checkNamespaceOf(request); err == nil {
					reply, err = handle(ctx, request)
				}
				return err
			})
			return reply, err
		}),
		grpc.StreamInterceptor(func(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return s.guard(stream.Context(), info.FullMethod, func(ctx context.Context) error {
				if isProbe(info.FullMethod) {
					return handle(server, stream)
				}
				return s.callers.WhileAdmitted(ctx, info.FullMethod, func(ctx context.Context) error { return handle(server, guardedStream{stream, ctx}) })
			})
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
func (s *service) guard(ctx context.Context, method string, handle func(context.Context) error) (err error) {
	// A fault in the control plane must not end the clients' connections.
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("an admin call panicked", "method", method, "panic", p, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "internal error; see the gateway's log")
		}
	}()
	if !isProbe(method) {
		if ctx, err = s.callers.Admit(ctx, method); err != nil {
			s.log.Warn("refused an admin call", "method", method, "caller", directCaller(ctx), "reason", status.Convert(err).Message())
			return err
		}
	}
	if meant := header(ctx, instanceHeader); meant != "" && meant != s.identity.Instance {
		return status.Errorf(codes.Unavailable,
			"its admin address leads to another process, named %s; check its --admin and --admin-advertise", s.identity.Name)
	}
	return withCode(handle(ctx))
}

// isProbe reports a health check. Probes cannot send a token, and learn no more
// than /readyz tells.
func isProbe(method string) bool {
	return strings.HasPrefix(method, "/"+grpc_health_v1.Health_ServiceDesc.ServiceName+"/")
}

// guardedStream is a stream with the context that guard gave it.
type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s guardedStream) Context() context.Context { return s.ctx }

func header(ctx context.Context, name string) string {
	if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

// withCode is the one place where the agent's errors get their status codes.
func withCode(err error) error {
	for _, kind := range []struct {
		cause error
		code  codes.Code
	}{
		{manifest.ErrExists, codes.AlreadyExists},
		{manifest.ErrNotFound, codes.NotFound},
		{manifest.ErrInvalid, codes.InvalidArgument},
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

// namespaced is a request that may name a namespace.
type namespaced interface{ GetNamespace() string }

// checkNamespaceOf lets the name be empty, which each call gives its own meaning.
func checkNamespaceOf(request any) error {
	if r, ok := request.(namespaced); ok && r.GetNamespace() != "" {
		if err := checkNamespace(r.GetNamespace()); err != nil {
			return invalid(err)
		}
	}
	return nil
}
