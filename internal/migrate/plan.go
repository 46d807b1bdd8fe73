package migrate

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/migrate/pool"
)

// Stage says where the truth of a namespace is.
type Stage string

// The stages.
const (
	None      Stage = ""          // in Redis
	Passing   Stage = "passing"   // in the old pool
	Warming   Stage = "warming"   // in Redis, then in the old pool
	Returning Stage = "returning" // in the old pool, then in Redis
	Sharing   Stage = "sharing"   // in Redis, where the rules of share.go say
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
	// Groups are the keys that Scheme and Prefix are not for.
	Groups []placement.Group `json:"groups,omitempty"`
	// Replicated is as in placement.Match.
	Replicated [][]byte `json:"replicated,omitempty"`
	// Repeating is as in Pool.
	Repeating []placement.Server `json:"repeating,omitempty"`
	// MaxTTL, if not 0, is the most seconds that a pulled item lives.
	MaxTTL int64 `json:"max_ttl,omitempty"`
}

// Server is one old server.
type Server struct {
	placement.Server
	pool.Identity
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
	if distinct, _ := placement.Distinct(p.Pool().List()); !slices.Equal(distinct, p.Pool().Servers) {
		return errors.New("its two lists of servers differ")
	}
	if p.MaxTTL < 0 {
		return errors.New("the longest TTL is negative")
	}
	_, err := p.placement()
	return err
}

func (p Plan) placement() (*placement.Placement, error) {
	return placement.New(p.Rules(), p.Pool().List())
}

// Rules returns how the pool's clients place their keys.
func (p Plan) Rules() placement.Rules {
	return placement.Rules{Scheme: placement.Scheme(strings.TrimPrefix(string(p.Scheme), partial)), Strip: string(p.Prefix), Groups: p.Groups}
}

// partial is put in front of a Scheme that is not the whole placement. An older node that
// joins then finds an unknown scheme, and serves nothing. Without it, that node would
// ignore the other rules and misplace keys.
const partial = "partly:"

// Following returns p with the placement that was found.
func (p Plan) Following(found placement.Match) Plan {
	p.Scheme, p.Prefix, p.Groups, p.Replicated = found.Scheme, []byte(found.Strip), found.Groups, found.Replicated
	if len(p.Groups)+len(p.Repeating)+len(p.Replicated) > 0 {
		p.Scheme = partial + p.Scheme
	}
	return p
}

// NovelPlacement reports whether a node that can migrate may yet place the keys otherwise.
func (p Plan) NovelPlacement() bool {
	return p.Rules().Novel() || p.Repeating != nil || p.Replicated != nil ||
		slices.ContainsFunc(p.Servers, func(s Server) bool { return strings.HasPrefix(s.Addr, address.UnixPrefix) })
}

// Pool returns the servers as the operator named them.
func (p Plan) Pool() Pool {
	named := Pool{TLS: p.TLS, User: p.User, Repeating: p.Repeating}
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
	// Rules are those of the stage Sharing, which has no Plan.
	Rules Rules
	// Held makes requests wait, since other nodes may be about to change stage.
	Held bool
}

// patience is how long an old server may stay silent outside of any request.
const patience = 10 * time.Second
