package migrate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/migrate/pool"
)

// Stage says where the truth of a namespace is.
type Stage string

// The stages.
const (
	None    Stage = ""        // in Redis
	Passing Stage = "passing" // in the old pool
	Warming Stage = "warming" // in Redis, then in the old pool
)

func (s Stage) String() string {
	if s == None {
		return "none"
	}
	return string(s)
}

// Plan is the old pool, and how its clients use it. It is stored, and stays the
// same for a whole migration.
type Plan struct {
	Servers []Server         `json:"servers"`
	TLS     bool             `json:"tls,omitempty"`
	User    string           `json:"user,omitempty"`
	Scheme  placement.Scheme `json:"placement,omitempty"`
	Prefix  []byte           `json:"strip_prefix,omitempty"`
	// MaxTTL, if not 0, is the most seconds that a pulled item lives.
	MaxTTL int64 `json:"max_ttl,omitempty"`
}

// Server is one old server.
type Server struct {
	placement.Server
	pool.Identity
}

// listable reports a server that is sure not to list its keys.
func (p Plan) listable() error {
	for _, s := range p.Servers {
		if s.Dialects[0] == pool.Binary {
			return fmt.Errorf("memcached %s: listing keys takes the text protocol, which it has turned off or is too old for", s.Addr)
		}
	}
	return nil
}

// Check reports a stored plan that this build cannot follow.
func (p Plan) Check() error {
	for _, s := range p.Servers {
		if len(s.Dialects) == 0 || slices.ContainsFunc(s.Dialects, func(d pool.Dialect) bool { return !d.Known() }) {
			return fmt.Errorf("the server %.100q speaks no known dialect", s.Addr)
		}
		if err := (memcache.Endpoint{Addr: s.Addr, User: p.User}).Check(); err != nil {
			return err
		}
	}
	if p.MaxTTL < 0 {
		return errors.New("the longest TTL is negative")
	}
	_, err := p.placement()
	return err
}

func (p Plan) placement() (*placement.Placement, error) {
	return placement.New(p.Scheme, p.Pool().Servers, string(p.Prefix))
}

// Pool returns the servers as the operator named them.
func (p Plan) Pool() Pool {
	named := Pool{TLS: p.TLS, User: p.User}
	for _, s := range p.Servers {
		named.Servers = append(named.Servers, s.Server)
	}
	return named
}

// Order is what a node is to do with one namespace.
type Order struct {
	ID    string // tells one migration of the namespace from the next
	Plan  Plan
	Stage Stage
	// GivenUp lists the addresses of servers that are never to be read again.
	GivenUp []string
	// Held makes requests wait, since other nodes may be about to change stage.
	Held bool
}

// patience is how long an old server may stay silent outside of any request.
const patience = 10 * time.Second
