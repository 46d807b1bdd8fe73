package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"

	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/redial"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// maxPeerReply leaves room for a long list of connections.
const maxPeerReply = 64 << 20

// peers keeps a connection to each other node, made at its first use.
type peers struct {
	api  API
	gate gate

	mu    sync.Mutex
	conns map[string]*grpc.ClientConn // by instance, so that a restarted node inherits no backoff
}

func newPeers(api API, g gate) *peers {
	return &peers{api: api, gate: g, conns: map[string]*grpc.ClientConn{}}
}

// client reaches n. Its calls carry this node's tokens, and fail if another process
// answers at n's address, which also keeps a call from going round in circles.
func (p *peers) client(n cluster.Node) (adminv1.AdminServiceClient, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns[n.Instance] == nil {
		sign := func(ctx context.Context) context.Context {
			md := metadata.Pairs(instanceHeader, n.Instance, callerHeader, directCaller(ctx))
			for _, token := range p.gate.tokens.Get().Own() {
				md.Append(tokenHeader, "Bearer "+token)
			}
			return metadata.NewOutgoingContext(ctx, md)
		}
		conn, err := grpc.NewClient("passthrough:///"+n.Admin, append(redial.Options(p.api.PeerTLS),
			grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxPeerReply)),
			// Pings end a stream from a node that has gone silent.
			grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 2 * peerTimeout}),
			grpc.WithUnaryInterceptor(func(ctx context.Context, method string, request, reply any, c *grpc.ClientConn, invoke grpc.UnaryInvoker, o ...grpc.CallOption) error {
				return invoke(sign(ctx), method, request, reply, c, o...)
			}),
			grpc.WithStreamInterceptor(func(ctx context.Context, d *grpc.StreamDesc, c *grpc.ClientConn, method string, open grpc.Streamer, o ...grpc.CallOption) (grpc.ClientStream, error) {
				return open(sign(ctx), d, c, method, o...)
			}))...)
		if err != nil {
			return nil, err
		}
		p.conns[n.Instance] = conn
	}
	return adminv1.NewAdminServiceClient(p.conns[n.Instance]), nil
}

// keepOnly closes the connections to nodes that have left.
func (p *peers) keepOnly(nodes []cluster.Node) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for instance, conn := range p.conns {
		if !slices.ContainsFunc(nodes, func(n cluster.Node) bool { return n.Instance == instance }) {
			conn.Close()
			delete(p.conns, instance)
		}
	}
}

func (p *peers) close() { p.keepOnly(nil) }
