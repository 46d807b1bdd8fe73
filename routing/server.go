package routing

import (
	"context"
	"net"
	"sync"

	"github.com/redis/go-redis/v9"
)

// server is the side of a node that has nothing to do with its links.
type server struct {
	clientMu sync.Mutex
	client   *redis.Client // for everything but calls; made when first needed
}

// dial returns a connection to n that has logged in and is fit for calls.
func (n *node) dial(ctx context.Context) (net.Conn, error) {
	return n.router.target.connect(ctx, n.addr)
}

// control returns the node's go-redis client.
func (n *node) control() (*redis.Client, error) {
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.ctx.Err() != nil {
		return nil, errClosed
	}
	if n.client == nil {
		n.client = redis.NewClient(n.router.target.options(n.addr, n.router.target.data))
	}
	return n.client, nil
}

// reconnect has every link replaced without harm to the calls on it.
func (n *node) reconnect() {
	for l := range n.links() {
		l.retire(n.router.now())
	}
}

func (n *node) close() {
	n.cancel()
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.client != nil {
		_ = n.client.Close() // Nothing is left to do about a failure.
	}
}
