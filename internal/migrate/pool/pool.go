// Package pool runs store operations on the memcached servers that a namespace is
// moving from. All the clients of a gateway share one link to each server.
//
//	Batch ─▶ trip ─▶ a part for each server ─▶ link ─▶ dialect ─▶ memcache.Conn
//
// A trip belongs to its caller, and a part to its link until it is settled.
package pool

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/background"
	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/store"
)

var epoch = time.Now().Add(-time.Second)

// now is the links' clock.
func now() time.Duration { return time.Since(epoch) }

// Member is one server of a Pool.
type Member struct {
	Addr string
	Identity
}

// Config is what a Pool is made from.
type Config struct {
	Members []Member
	// Place returns the index of a key's server.
	Place func(key []byte) int
	// Endpoint completes an address. It is asked before each dial, so that
	// secrets can change.
	Endpoint func(addr string) memcache.Endpoint
	Logger   hclog.Logger
}

// Pool runs operations on memcached servers, each on its key's one server. It is
// safe for concurrent use.
type Pool struct {
	config  Config
	log     hclog.Logger
	servers []*server
	links   int
	seed    maphash.Seed
	sizes   flow.Sizes
	trips   sync.Pool
	callers sys.Crowd
	tasks   *background.Tasks
}

// server is a Member and its links.
type server struct {
	Member
	pool  *Pool
	links []*link
	// text and binary are its links, or nil for a protocol that it lacks.
	text, binary *link
	can          atomic.Uint32   // its abilities, as of the last connection
	ctx          context.Context // ends when it is given up
	giveUp       context.CancelFunc
	gone         atomic.Bool
	failures     atomic.Uint64
}

func (s *server) endpoint() memcache.Endpoint { return s.pool.config.Endpoint(s.Addr) }

// New starts to connect, and does not wait for that.
func New(config Config) *Pool {
	p := &Pool{config: config, log: config.Logger, seed: maphash.MakeSeed(), tasks: background.New()}
	for _, m := range config.Members {
		s := &server{Member: m, pool: p}
		s.ctx, s.giveUp = context.WithCancel(context.Background())
		s.can.Store(uint32(m.abilities()))
		for _, d := range m.Dialects {
			l := &link{server: s, id: p.links, dialect: d, spelling: spellingOf(d), kick: make(chan struct{}, 1)}
			if s.links, p.links = append(s.links, l), p.links+1; d == Binary {
				s.binary = l
			} else {
				s.text = l
			}
		}
		p.servers = append(p.servers, s)
	}
	for _, s := range p.servers {
		s.links[0].start.Do(s.links[0].launch)
	}
	return p
}

// GiveUp ends the use of the server with that index, for good.
func (p *Pool) GiveUp(index int) {
	s := p.servers[index]
	s.gone.Store(true)
	s.giveUp()
}

// Close fails the operations that are waiting, and all later ones.
func (p *Pool) Close() {
	for i := range p.servers {
		p.GiveUp(i)
	}
	p.tasks.Close()
}

var errGivenUp = errors.New("the key's memcached has been given up")

func (p *Pool) serverOf(key []byte) *server {
	if len(p.servers) == 1 {
		return p.servers[0]
	}
	return p.servers[p.config.Place(key)]
}

// MayHold reports whether the pool can have an item under key.
func (p *Pool) MayHold(key []byte) bool {
	s := p.serverOf(key)
	return !s.gone.Load() && s.names(key)
}

// TellsTTL reports whether a read of key gives the item's remaining time.
func (p *Pool) TellsTTL(key []byte) bool { return p.serverOf(key).abilities().namesInMeta(key) }

// Unlease returns the operation that gives back the lease of a stale item, which
// a read has won without a client behind it.
func (p *Pool) Unlease(key []byte, cas uint64) store.Op {
	op := store.Op{Verb: store.Delete, Key: key, Options: store.Invalidate, Compare: cas}
	// Without the CAS it may mark a newer value stale, which costs one refill.
	if p.serverOf(key).abilities()&metaCompares != 0 {
		op.Options |= store.WithCompare
	}
	return op
}

// Health is how one server of a Pool is doing.
type Health struct {
	Addr     string
	GivenUp  bool
	Trouble  error   // why it is out of reach
	Failures uint64  // operations that got no reply
	Sent     Traffic // by this Pool
}

// Health describes each server, in the order of the members.
func (p *Pool) Health() []Health {
	all := make([]Health, len(p.servers))
	for i, s := range p.servers {
		h := &all[i]
		if *h = (Health{Addr: s.Addr, GivenUp: s.gone.Load(), Failures: s.failures.Load()}); !h.GivenUp {
			h.Trouble = s.links[0].trouble()
		}
		for _, l := range s.links {
			l.mu.Lock()
			h.Sent.Add(l.sent)
			l.mu.Unlock()
		}
	}
	return all
}
