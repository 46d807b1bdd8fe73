package routing

import (
	"cmp"
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/topology"
)

// node is one Redis server that calls are sent to. It is the link.Host of its links.
type node struct {
	refusing       flow.Breaker // it answers that it cannot serve for now
	noTransactions flow.Breaker // it refuses MULTI
	links          link.Server

	router *Router
	nodeName
	ctx    context.Context
	cancel context.CancelFunc
	named  time.Duration // when it was last looked up; under Router.mu

	errors, redirects atomic.Uint64 // as in ShardStats
	troubles
	zoning
	oldLogin atomic.Bool // some link has not logged in with the newest password
	// partial means that a server which was taken for a single one has redirected a call.
	partial atomic.Bool
	runID   atomic.Pointer[string] // of the process last found at the address

	clientMu sync.Mutex
	client   *topology.Client // made when first needed
}

// nodeName identifies a node. One address can be two nodes, as a master and as a replica,
// since a link that is allowed to read from a replica must never carry the reads meant for
// a master.
type nodeName struct {
	addr    string
	replica bool
}

func newNode(r *Router, name nodeName) *node {
	n := &node{router: r, nodeName: name}
	n.ctx, n.cancel = context.WithCancel(r.tasks.Ctx)
	n.links.Init(n.ctx, n.addr, n, &r.sizes, r.log)
	return n
}

// SetVet has vet look at the server of each link, through the link's own connection,
// before any call is sent on it. Its error fails the dial. The links that exist are replaced.
func (r *Router) SetVet(vet func(context.Context, Master) error) {
	r.vet.Store(&vet)
	for _, n := range r.allNodes() {
		n.links.Retire(true)
	}
}

// Era returns what to put in Batch.Era. It is never 0.
func (r *Router) Era() uint32 { return r.outdatings.Load() + 1 }

// Outdate raises the era. Calls of an earlier one end with ErrOutdated at any node that
// is vetted from now on, or is being vetted.
func (r *Router) Outdate() { r.outdatings.Add(1) }

// Dial implements link.Host.
func (n *node) Dial(ctx context.Context) (net.Conn, error) {
	return n.connect(ctx, func(ctx context.Context, c *redis.Client) error {
		slots, err := n.checkMembership(ctx, c)
		switch vet := n.router.vet.Load(); {
		case !topology.Passes(err):
		case n.replica && n.router.Mode() == topology.Cluster:
			err = c.ReadOnly(ctx).Err()
		case !n.replica && vet != nil:
			err = cmp.Or((*vet)(ctx, Master{n.addr, c, slots}), err)
			n.links.Era.Store(n.router.Era())
		}
		return err
	})
}

// Examine implements link.Host.
func (n *node) Examine(ctx context.Context) (link.Feed, string, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*topology.ConnectTimeout)
	defer cancel()
	c, err := n.control()
	if err != nil {
		return nil, "", err
	}
	return n.router.tracker.Examine(ctx, c.Client, n.router.Mode() == topology.Cluster)
}

// Spawn implements link.Host.
func (n *node) Spawn(f func()) bool { return n.router.tasks.Go(f) }

// Suspect implements link.Host.
func (n *node) Suspect() { n.router.requestRefresh() }

// connect returns a connection to n that has logged in and passed check.
func (n *node) connect(ctx context.Context, check func(context.Context, *redis.Client) error) (net.Conn, error) {
	conn, oldLogin, err := n.router.target.Connect(ctx, n.addr, check)
	if oldLogin {
		n.oldLogin.Store(true)
	}
	if err != nil && ctx.Err() == nil {
		n.noteFailure(err)
	}
	return conn, err
}

// checkMembership makes sure that a new connection leads into our own cluster.
// Neither a redirect nor the table proves that, since addresses get reused. It returns
// the slots that the server says it has.
func (n *node) checkMembership(ctx context.Context, c *redis.Client) ([]topology.Range, error) {
	if n.router.Mode() != topology.Cluster {
		return []topology.Range{{Last: topology.Slots - 1, Addr: n.addr}}, topology.Ping(ctx, c)
	}
	told, err := topology.CheckMember(ctx, c, n.addr, n.router.table.Load().ids)
	return slotsOf(n.addr, told), err
}

// control returns the node's client.
func (n *node) control() (*topology.Client, error) {
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.ctx.Err() != nil {
		return nil, link.ErrClosed
	}
	if n.client == nil {
		n.client = n.router.target.NewClient(n.addr, func(ctx context.Context) (net.Conn, error) {
			return n.connect(ctx, func(ctx context.Context, c *redis.Client) error {
				_, err := n.checkMembership(ctx, c)
				return err
			})
		})
	}
	return n.client, nil
}

// meet records the run id that a new connection to n has found. If it has changed, the
// server has restarted or failed over. Open connections may then still lead to the old
// server without getting an error, so they are replaced.
func (n *node) meet(runID string) {
	if strings.Trim(runID, "0") == "" {
		return // Some look-alikes all give the same zeros.
	}
	// The id is stored last, so that whoever reads the new one finds no link to the old
	// server.
	defer n.runID.Store(&runID)
	if before := n.runID.Load(); before != nil && *before != runID {
		n.router.log.Info("another Redis server is at the same address; connecting again", "node", n.addr)
		n.partial.Store(false)
		n.reconnect(true)
	}
}

// reconnect has the connections replaced without harm to the calls on them. Links
// that have only just been made stay, unless all is set.
func (n *node) reconnect(all bool) {
	n.links.Retire(all)
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.client != nil {
		n.client.Renew()
	}
}

// outage returns the cause if n has been down for longer than ctx would wait.
func (n *node) outage(ctx context.Context) error {
	deadline, bounded := ctx.Deadline()
	if !bounded {
		return nil
	}
	return n.links.Down.Open(link.Now(), time.Until(deadline))
}

func (n *node) close() {
	n.cancel()
	n.clientMu.Lock()
	defer n.clientMu.Unlock()
	if n.client != nil {
		_ = n.client.Close() // Nothing is left to do about a failure.
	}
}
