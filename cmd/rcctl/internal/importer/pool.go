package importer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/store"
)

// Pool is memcached servers among which clients place their keys. A single
// server is a pool too.
type Pool struct {
	migrate.Pool
	// Login is how each server is reached, at its own address.
	Login memcache.Endpoint
	// Rules are those that the user has named. The others are found from the keys.
	Rules placement.Rules
}

func (p Pool) endpoint(addr string) memcache.Endpoint {
	p.Login.Addr = addr
	return p.Login
}

// blame names the server that failed, where there are several.
func (p Pool) blame(server int, err error) error {
	if err != nil && len(p.Servers) > 1 {
		return fmt.Errorf("memcached %s: %w", p.Servers[server].Addr, err)
	}
	return err
}

// examined is a Pool whose servers have all answered.
type examined struct {
	Pool
	timeout time.Duration
	config  pool.Config
	stats   []map[string]int64
	match   placement.Match
}

// examine finds out how to speak to each server, and how the keys that begin with
// prefix are placed.
func (p Pool) examine(ctx context.Context, timeout time.Duration, prefix string) (*examined, error) {
	p.Pool = p.Resolved(ctx)
	e := &examined{Pool: p, timeout: timeout, config: pool.Config{Endpoint: p.endpoint, Logger: hclog.NewNullLogger()}}
	for i, server := range p.Servers {
		id, stats, err := identify(ctx, p.endpoint(server.Addr), timeout)
		if err != nil {
			return nil, p.blame(i, err)
		}
		e.config.Members, e.stats = append(e.config.Members, pool.Member{Addr: server.Addr, Identity: id}), append(e.stats, stats)
	}
	var sample *placement.Sample
	var unlisted []error
	var err error
	if len(p.Servers) > 1 {
		if sample, unlisted, err = p.Sample(ctx, p.endpoint, memcache.DumpOptions{Timeout: timeout, Prefix: prefix}, nil); err != nil {
			return nil, err
		}
	}
	if e.match, err = p.Detect(sample, unlisted, p.Rules); err != nil {
		return nil, err
	}
	place, err := placement.New(e.match.Rules, p.List())
	e.config.Place = place.Place
	return e, err
}

// identify tries no scratch key on a gateway, whose user may only read.
func identify(ctx context.Context, server memcache.Endpoint, timeout time.Duration) (id pool.Identity, stats map[string]int64, _ error) {
	stats, _, err := server.Introduce(ctx, timeout)
	if _, gateway := stats[memcache.GatewayStat]; gateway {
		return pool.Identity{Dialects: []pool.Dialect{pool.Meta, pool.Binary}}, stats, nil
	} else if err == nil || errors.Is(err, memcache.ErrNoDump) {
		id, err = pool.Identify(ctx, server, timeout)
	}
	return id, stats, err
}

// connect returns a function that runs operations over connections of its own,
// until ctx ends.
func (e *examined) connect(ctx context.Context) (do func([]store.Op)) {
	links := pool.New(e.config)
	context.AfterFunc(ctx, links.Close)
	return func(ops []store.Op) { links.Do(&store.Batch{Ops: ops, Pipelined: true}, e.timeout) }
}
