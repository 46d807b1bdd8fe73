// Package redial holds the gRPC dial options that etcd's client and the links
// between nodes share.
package redial

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// Options makes a connection come back within a second of its server, where
// gRPC by itself would wait up to two minutes. It calls config for each
// handshake, so that replaced TLS files take effect. A nil config means no TLS.
func Options(config func() *tls.Config) []grpc.DialOption {
	creds := insecure.NewCredentials()
	if config != nil {
		creds = freshTLS{credentials.NewTLS(config()), config}
	}
	return []grpc.DialOption{
		grpc.WithTransportCredentials(creds),
		grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 800 * time.Millisecond},
			MinConnectTimeout: 5 * time.Second,
		}),
	}
}

type freshTLS struct {
	credentials.TransportCredentials
	config func() *tls.Config
}

func (f freshTLS) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	config := f.config()
	// gRPC verifies the authority, whatever the configuration names.
	authority = cmp.Or(config.ServerName, authority)
	return credentials.NewTLS(config).ClientHandshake(ctx, authority, conn)
}

func (f freshTLS) Clone() credentials.TransportCredentials { return f }

// Cause gives the message of a failed call without gRPC's layers of quoting
// around an error of the connection.
func Cause(err error) string {
	message := status.Convert(err).Message()
	if _, cause, ok := strings.Cut(message, `desc = "`); ok {
		message = strings.ReplaceAll(strings.TrimSuffix(cause, `"`), `\"`, `"`)
	}
	return strings.TrimPrefix(strings.TrimPrefix(message, "transport: "), "Error while dialing: ")
}
