// Package client speaks memcached's meta protocol, to RedCouch gateways or to
// memcached 1.6.
//
//	Do ─▶ split by address ─▶ pool ─▶ conn: write ─▶ server ─▶ read ─▶ Result
//	            ▲                                │
//	            └── what is safe to send again ──┘
//
// Each key goes to the reachable address that ranks highest for it, by
// rendezvous hashing. Gateways share their items, so among them that only
// spreads the load. Memcached servers share nothing, so among them it shards
// the keys.
//
// A connection belongs to one call at a time. The address list is immutable
// and replaced whole. The client's own goroutines, which poll for discovery
// and probe failed addresses, end with Close.
package client

import (
	"cmp"
	"crypto/tls"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/background"
)

// Config says where the servers are. Only Addrs is required.
type Config struct {
	// Addrs lists servers as HOST:PORT, tls:HOST:PORT or unix:PATH.
	Addrs []string
	// TLS, if set, is used for every TCP address, with or without "tls:".
	TLS *tls.Config
	// User and Password are sent by memcached's text login, unless User is empty.
	User     string
	Password string
	// Timeout is how long a server may stay silent before it counts as failed,
	// and how long calls wait for the last server to come back. The default is
	// 5 seconds. A call as a whole is bounded by its context.
	Timeout time.Duration
	// MaxConns bounds the connections to each address. Further calls wait for
	// one. The default is 16.
	MaxConns int
	// Discover, if not zero, is how often to ask for the cluster's nodes by
	// ElastiCache auto-discovery. They then take the place of Addrs, which
	// remain the last resort.
	Discover time.Duration
}

const (
	defaultTimeout  = 5 * time.Second
	defaultMaxConns = 16
)

// Client is a pool of connections to one cache. It is safe for concurrent use.
type Client struct {
	config Config
	seeds  []*pool
	nodes  atomic.Pointer[[]*pool]
	leases leases

	tasks *background.Tasks
}

// New checks config and returns a client, which connects when it needs to.
func New(config Config) (*Client, error) {
	if len(config.Addrs) == 0 {
		return nil, errors.New("no server address given")
	}
	if config.Timeout < 0 || config.MaxConns < 0 || config.Discover < 0 {
		return nil, errors.New("the Timeout, MaxConns and Discover of a client cannot be negative")
	}
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	config.MaxConns = cmp.Or(config.MaxConns, defaultMaxConns)

	c := &Client{config: config}
	for _, addr := range slices.Compact(slices.Sorted(slices.Values(config.Addrs))) {
		p := c.newPool(addr)
		if err := p.endpoint.Check(); err != nil {
			return nil, err
		}
		c.seeds = append(c.seeds, p)
	}
	c.nodes.Store(&c.seeds)
	c.tasks = background.New()
	if config.Discover > 0 {
		c.tasks.Go(c.follow)
	}
	return c, nil
}

// Addrs returns the addresses that keys are spread over, sorted: those of the
// Config, or those last discovered.
func (c *Client) Addrs() []string {
	var addrs []string
	for _, p := range *c.nodes.Load() {
		addrs = append(addrs, p.endpoint.Addr)
	}
	return addrs
}

// Close releases the connections. Requests already sent still get their
// replies, and later calls fail with ErrClosed.
func (c *Client) Close() error {
	c.tasks.Close()
	for _, p := range slices.Concat(c.seeds, *c.nodes.Load()) {
		p.retire()
	}
	return nil
}
