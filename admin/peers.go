package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"

	"github.com/redcouch/redcouch/admin/internal/access"
	"github.com/redcouch/redcouch/admin/internal/cluster"
	"github.com/redcouch/redcouch/admin/internal/redial"
	adminv1 "github.com/redcouch/redcouch/proto/redcouch/admin/v1"
)

// maxPeerReply leaves room for a long list of connections.
const maxPeerReply = 64 << 20

// peers keeps a connection to each other node, made at its first use.
type peers struct {
	api     API
	callers *access.Policy

	mu    sync.Mutex
	conns map[string]*peerConn // by instance, so that a restarted node inherits no backoff
}

type peerConn struct {
	*grpc.ClientConn
	used time.Time
}

func newPeers(api API, callers *access.Policy) *peers {
	return &peers{api: api, callers: callers, conns: map[string]*peerConn{}}
}

// client reaches n. Its calls carry this node's tokens, and fail if another process
// answers at n's address, which also keeps a call from going round in circles.
func (p *peers) client(n cluster.Node) (adminv1.AdminServiceClient, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns[n.Instance] == nil {
		sign := func(ctx context.Context) context.Context {
			md := metadata.Pairs(instanceHeader, n.Instance, callerHeader, directCaller(ctx))
			for _, token := range p.callers.OwnTokens() {
				md.Append(access.TokenHeader, "Bearer "+token)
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
		p.conns[n.Instance] = &peerConn{ClientConn: conn}
	}
	conn := p.conns[n.Instance]
	conn.used = time.Now()
	return adminv1.NewAdminServiceClient(conn), nil
}

// keepOnly closes the connections to nodes that have left. It spares any that has
// been used since peerTimeout before the nodes were listed: another call may know
// of a node that had not yet joined then.
func (p *peers) keepOnly(nodes []cluster.Node, listed time.Time) {
	p.closeIf(func(instance string, conn *peerConn) bool {
		return listed.Sub(conn.used) > peerTimeout &&
			!slices.ContainsFunc(nodes, func(n cluster.Node) bool { return n.Instance == instance })
	})
}

func (p *peers) close() { p.closeIf(func(string, *peerConn) bool { return true }) }

func (p *peers) closeIf(unwanted func(instance string, conn *peerConn) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for instance, conn := range p.conns {
		if unwanted(instance, conn) {
			conn.Close()
			delete(p.conns, instance)
		}
	}
}
