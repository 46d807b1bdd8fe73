package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/credentials/operator"
	"github.com/redcouch/redcouch/internal/credentials/secret"
)

// maxAnswer leaves room for a list of every connection of a large cluster.
const maxAnswer = 256 << 20

// unbounded is the option of a call that may rightly outlast --request-timeout.
type unbounded struct{ grpc.EmptyCallOption }

// dialAdmin returns a connection to the first gateway of --admin that answers.
// gRPC tries the next when one fails or has been silent for a quarter of a
// second, and again when the connection is lost. It never repeats a call that
// a gateway may have run.
func (a *app) dialAdmin() (*grpc.ClientConn, error) {
	targets, tlsConfig, err := a.admin.resolve()
	if err != nil {
		return nil, err
	}
	tokens, err := a.admin.followTokens()
	if err != nil {
		return nil, err
	}
	transport := insecure.NewCredentials()
	if tlsConfig != nil {
		transport = credentials.NewTLS(tlsConfig)
	}
	var gateways resolver.State
	for _, target := range targets {
		if tlsConfig == nil && tokens.Get() != nil && !a.admin.insecure && !isLocal(target) {
			return nil, usagef("the token would travel to %s unencrypted. Pass --admin-tls-ca or a tls: address, or else --admin-insecure", target)
		}
		gateways.Addresses = append(gateways.Addresses, resolver.Address{Addr: target, ServerName: serverName(target)})
	}
	list := manual.NewBuilderWithScheme("gateways")
	list.InitialState(gateways)

	// The short backoff lets a watch recover soon after its gateway restarts.
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, time.Second
	return grpc.NewClient("gateways:///"+serverName(targets[0]),
		grpc.WithResolvers(list),
		grpc.WithTransportCredentials(transport),
		grpc.WithUserAgent("rcctl/"+buildVersion()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: a.requestTimeout}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxAnswer)),
		// Pings end a stream from a gateway that has gone silent.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: a.requestTimeout}),
		grpc.WithChainUnaryInterceptor(a.boundCall,
			func(ctx context.Context, method string, req, reply any, c *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
				return invoke(withTokens(ctx, tokens.Get()), method, req, reply, c, opts...)
			}),
		grpc.WithStreamInterceptor(
			func(ctx context.Context, d *grpc.StreamDesc, c *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
				return open(withTokens(ctx, tokens.Get()), d, c, method, opts...)
			}))
}

// followTokens reads a file again when it changes, so that a watch outlasts a rotation.
func (o *adminOptions) followTokens() (*secret.File[operator.Tokens], error) {
	if o.tokenFile != "" {
		tokens, err := operator.FollowTokens(o.tokenFile, "", nil)
		if err != nil {
			return nil, fmt.Errorf("--admin-token-file: %w", err)
		}
		return tokens, nil
	}
	token, err := readSecret("", "", "RCCTL_ADMIN_TOKEN")
	if token == "" && err == nil { // The gateway's own variable serves where rcctl runs beside one.
		token, err = readSecret("", "", "REDCOUCH_ADMIN_TOKEN")
	}
	if err != nil {
		return nil, err
	}
	return operator.FollowTokens("", token, nil)
}

func withTokens(ctx context.Context, tokens operator.Tokens) context.Context {
	for _, token := range tokens.Own() {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}
	return ctx
}

func (a *app) boundCall(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	if !slices.Contains(opts, grpc.CallOption(unbounded{})) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, a.requestTimeout)
		defer cancel()
	}
	var reached peer.Peer
	err := invoke(ctx, method, req, reply, conn, append(opts, grpc.Peer(&reached))...)
	if status.Code(err) == codes.DeadlineExceeded && reached.Addr != nil && !operator.OnlyReads(method) {
		return errUnanswered
	}
	return err
}

// errUnanswered is a change that was sent, and ran out of time.
var errUnanswered = status.Error(codes.DeadlineExceeded, "the change may still be made")

// serverName is what the certificate at target must name.
func serverName(target string) string {
	if a, _ := address.Parse(target); a.Host == "" {
		return "localhost"
	}
	return target
}

func isLocal(text string) bool {
	a, err := address.Parse(text)
	return err == nil && a.IsLocal()
}
