package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/address"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// maxAnswer leaves room for a list of every connection of a large cluster.
const maxAnswer = 256 << 20

// adminOptions is the flags that reach the admin API.
type adminOptions struct {
	endpoint
	tokenFile string
	insecure  bool
}

func (o *adminOptions) addFlags(flags *pflag.FlagSet) {
	o.endpoint.addFlags(flags, "admin", "127.0.0.1:11290", "the admin `ADDR` of any gateway; also tls:ADDR")
	flags.StringVar(&o.tokenFile, "admin-token-file", "", "the `FILE` with the admin token (or set RCCTL_ADMIN_TOKEN)")
	flags.BoolVar(&o.insecure, "admin-insecure", false, "send the token without TLS to another machine")
}

// adminAPI is the generated client.
type adminAPI = adminv1.AdminServiceClient

// adminRun is the body of a command that calls the admin API.
type adminRun func(ctx context.Context, api adminAPI, args []string) error

// withAdmin makes a RunE that gives run a client. The client connects at its
// first call, and bounds each call that is not a stream by --request-timeout.
func (a *app) withAdmin(run adminRun) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		conn, token, err := a.dialAdmin()
		if err != nil {
			return err
		}
		defer conn.Close()
		ctx := cmd.Context()
		if token != "" {
			ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
		}
		return a.explainCall(run(ctx, adminv1.NewAdminServiceClient(conn), args))
	}
}

func (a *app) dialAdmin() (conn *grpc.ClientConn, token string, err error) {
	target, tlsConfig, err := a.admin.resolve(a.admin.address)
	if err != nil {
		return nil, "", err
	}
	// The gateway's own variable serves where rcctl runs beside one.
	token, err = readSecret("--admin-token-file", a.admin.tokenFile, "RCCTL_ADMIN_TOKEN", "REDCOUCH_ADMIN_TOKEN")
	if err != nil {
		return nil, "", err
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r > '~' }) {
		return nil, "", errors.New("the admin token has a character outside ASCII, which gRPC cannot carry")
	}
	transport := insecure.NewCredentials()
	if tlsConfig != nil {
		transport = credentials.NewTLS(tlsConfig)
	} else if token != "" && !a.admin.insecure && !isLocal(target) {
		return nil, "", usagef("the token would travel to %s unencrypted. Pass --admin-tls-ca or a tls: address, or else --admin-insecure", target)
	}
	if !strings.HasPrefix(target, address.UnixPrefix) {
		target = "passthrough:///" + target
	}
	// The short backoff lets a watch recover soon after its gateway restarts.
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, time.Second
	conn, err = grpc.NewClient(target,
		grpc.WithTransportCredentials(transport),
		grpc.WithUserAgent("rcctl/"+buildVersion()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: a.requestTimeout}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxAnswer)),
		// Pings end a stream from a gateway that has gone silent.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: a.requestTimeout}),
		grpc.WithUnaryInterceptor(a.boundCall))
	return conn, token, err
}

func (a *app) boundCall(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	ctx, cancel := context.WithTimeout(ctx, a.requestTimeout)
	defer cancel()
	return invoke(ctx, method, req, reply, conn, opts...)
}

func isLocal(text string) bool {
	a, err := address.Parse(text)
	return err == nil && a.IsLocal()
}

// explainCall turns a gRPC status into its cause and the next step. It leaves
// other errors alone.
func (a *app) explainCall(err error) error {
	s, ok := status.FromError(err)
	if err == nil || !ok {
		return err
	}
	at := a.admin.address
	switch s.Code() {
	case codes.Canceled:
		return context.Canceled
	case codes.Unavailable:
		return a.admin.explainUnavailable(s.Message())
	case codes.DeadlineExceeded:
		return fmt.Errorf("the gateway at %s did not answer within %s. Try another one, or raise --request-timeout", at, a.requestTimeout)
	case codes.Unauthenticated:
		return fmt.Errorf("the gateway at %s wants its admin token, and got none or another. Pass --admin-token-file, or set RCCTL_ADMIN_TOKEN", at)
	case codes.Unimplemented:
		return fmt.Errorf("the server at %s does not know this call. Check that --admin names a gateway, and one as new as rcctl", at)
	default:
		return errors.New(s.Message())
	}
}

// explainUnavailable goes by the words of the message, because gRPC reports
// every failure to connect under one code and keeps no cause.
func (o *adminOptions) explainUnavailable(message string) error {
	if strings.HasPrefix(message, "node ") || strings.HasPrefix(message, "etcd ") {
		return errors.New(message) // The gateway's own words.
	}
	if _, cause, found := strings.Cut(message, "x509: "); found {
		cause, _, _ = strings.Cut(strings.TrimSuffix(cause, `"`), " (possibly")
		return fmt.Errorf("cannot trust the certificate of %s (%s). Check --admin-tls-ca, and the host name in --admin", o.address, cause)
	}
	// A server that refuses a client's certificate does so after the handshake,
	// so the client may see its alert, or only a closed connection.
	advice := "Check that a gateway runs there with that admin port, and pass --admin-tls-ca if it uses TLS"
	if _, config, _ := o.resolve(o.address); config != nil {
		advice = "Check that a gateway runs there, and whether it wants another --admin-tls-cert"
	}
	explanation := "the connection to %s failed (%s). " + advice
	switch {
	case strings.Contains(message, "Error while dialing"):
		explanation = "no gateway answers at %s (%s). Start one, or pass --admin"
	case strings.Contains(message, "does not look like a TLS handshake"):
		explanation = "%s does not speak TLS (%s). Leave out tls: and the --admin-tls flags"
	}
	parts := strings.Split(strings.TrimSuffix(message, `"`), ": ")
	return fmt.Errorf(explanation, o.address, parts[len(parts)-1])
}

// warnUnanswered says which nodes a result leaves out.
func (a *app) warnUnanswered(nodes []*adminv1.NodeError) {
	for _, n := range nodes {
		a.warn(fmt.Sprintf("node %s did not answer (%s)", n.GetNode(), n.GetError()))
	}
}

// receive passes each message of a stream to handle, until the stream ends.
func receive[M any](stream grpc.ServerStreamingClient[M], handle func(*M) error) error {
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = handle(message)
		}
		if err != nil {
			return err
		}
	}
}
