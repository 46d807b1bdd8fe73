package routing

import (
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/routing/topology"
)

// server is the side of a node that has nothing to do with its links.
type server struct {
	troubles
	oldLogin atomic.Bool // some link has not logged in with the newest password
	// partial means that a server which was taken for a single one has redirected a call.
	partial atomic.Bool
	runID   atomic.Pointer[string] // of the process last found at the address

	clientMu sync.Mutex
	client   *topology.Client // made when first needed
}

// dial returns a connection to n that has logged in and is fit for calls.
func (n *node) dial(ctx context.Context) (net.Conn, error) {
	conn, oldLogin, err := n.router.target.Connect(ctx, n.addr, n.vet)
	if oldLogin {
		n.oldLogin.Store(true)
	}
	if err != nil && ctx.Err() == nil {
		n.noteFailure(err)
	}
	return conn, err
}

// vet makes sure that a new connection leads into our own cluster. Neither a
// redirect nor the table proves that, since addresses get reused.
func (n *node) vet(ctx context.Context, c *redis.Client) error {
	if n.router.Mode() != topology.Cluster {
		return topology.Ping(ctx, c)
	}
	return topology.Vet(ctx, c, n.addr, n.router.table.Load().ids)
}

// control returns the node's client.
func (n *node) control() (*topology.Client, error) {
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.ctx.Err() != nil {
		return nil, errClosed
	}
	if n.client == nil {
		n.client = n.router.target.NewClient(n.addr, n.dial)
	}
	return n.client, nil
}

// meet takes the run id that a new connection to n was told. Another than before
// means a restart or a failover, after which open connections may still lead to
// the old server, and get no error there.
func (n *node) meet(runID string) {
	if strings.Trim(runID, "0") == "" {
		return // Some look-alikes all give the same zeros.
	}
	// It is stored last, so that whoever finds it finds no link to the old server.
	defer n.runID.Store(&runID)
	if before := n.runID.Load(); before != nil && *before != runID {
		n.router.log.Info("another Redis server is at the same address; connecting again", "node", n.addr)
		n.partial.Store(false)
		n.replaceConnections()
	}
}

// reconnect has the connections replaced without harm to the calls on them, but
// for links that have only just been made.
func (n *node) reconnect() {
	for l := range n.links() {
		l.retire(n.router.now())
	}
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.client != nil {
		n.client.Renew()
	}
}

// replaceConnections is reconnect for links of any age.
func (n *node) replaceConnections() {
	for l := range n.links() {
		l.retire(n.router.now() + 2*minRetirementAge)
	}
	n.reconnect()
}

func (n *node) close() {
	n.cancel()
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.client != nil {
		_ = n.client.Close() // Nothing is left to do about a failure.
	}
}
