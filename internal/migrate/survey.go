package migrate

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/internal/migrate/pool"
)

// endpoints returns what completes the address of one of pool's servers with
// this node's secrets.
func (s *Store) endpoints(named Pool) func(addr string) memcache.Endpoint {
	return func(addr string) memcache.Endpoint {
		e := memcache.Endpoint{Addr: addr, User: named.User}
		if named.User != "" && s.config.Password != nil {
			e.Password = s.config.Password()
		}
		if named.TLS {
			if e.TLS = (&tls.Config{MinVersion: tls.VersionTLS12}); s.config.TLS != nil {
				e.TLS = s.config.TLS()
			}
		}
		return e
	}
}

// Reach checks that this node can log in to every server of pool, and returns
// them with their dialects.
func (s *Store) Reach(ctx context.Context, named Pool) ([]Server, error) {
	if named.User != "" && s.config.Password == nil {
		return nil, errors.New("the pool has a user, so each gateway needs --migrate-password-file")
	}
	servers, endpoint := make([]Server, len(named.Servers)), s.endpoints(named)
	return servers, each(named.Servers, func(i int) (err error) {
		servers[i].Server = named.Servers[i]
		servers[i].Identity, err = pool.Identify(ctx, endpoint(named.Servers[i].Addr), patience)
		if errors.Is(err, memcache.ErrLogin) && named.User == "" {
			return fmt.Errorf("%w. Give the user as in memcached://USER@HOST:PORT, and each gateway --migrate-password-file", err)
		}
		return err
	})
}

// Survey examines a pool and changes nothing. It returns the plan for it, and how
// well the placement explains its keys. The other arguments may be zero.
func (s *Store) Survey(ctx context.Context, named Pool, scheme placement.Scheme, prefix string, maxTTL int64) (Plan, placement.Match, error) {
	placement.Resolve(ctx, named.Servers)
	plan := Plan{TLS: named.TLS, User: named.User, MaxTTL: maxTTL}
	var err error
	if plan.Servers, err = s.Reach(ctx, named); err != nil {
		return Plan{}, placement.Match{}, fmt.Errorf("cannot use the pool: %w", err)
	}
	if err := s.checkNoGateway(ctx, plan); err != nil {
		return Plan{}, placement.Match{}, fmt.Errorf("cannot use the pool: %w", err)
	}
	if i := slices.IndexFunc(plan.Servers, func(s Server) bool { return !s.Dialects[0].TellsTTL() }); i >= 0 && maxTTL == 0 {
		return Plan{}, placement.Match{}, fmt.Errorf("%s has no meta commands, so it cannot tell how long an item has left; "+
			"give --max-ttl, which is how long each item that comes from it will live", plan.Servers[i].Addr)
	}

	var sample placement.Sample
	if len(named.Servers) > 1 {
		if err = plan.listable(); err == nil {
			sample, err = Sample(ctx, named.Servers, s.endpoints(named), patience, s.config.Dir, "")
		}
		if err != nil && scheme == "" {
			return Plan{}, placement.Match{}, fmt.Errorf("cannot list the pool's keys to find their placement: %w. Or give --placement", err)
		} else if err != nil {
			sample = nil // A named placement is taken on trust.
		}
	}
	match, err := placement.Detect(named.Servers, sample, scheme, prefix)
	plan.Scheme, plan.Prefix = match.Scheme, []byte(match.Prefix)
	return plan, match, err
}

// checkNoGateway catches a name or a load balancer that leads back to the
// gateways, which would pass each request to themselves.
func (s *Store) checkNoGateway(ctx context.Context, plan Plan) error {
	endpoint := s.endpoints(plan.Pool())
	return each(plan.Pool().Servers, func(i int) error {
		c, err := plan.Servers[i].connect(ctx, endpoint)
		if err != nil {
			return err
		}
		defer c.Close()
		stats, _ := c.Stats() // A proxy may have none.
		if _, ours := stats[memcache.GatewayStat]; ours {
			return errors.New("it is a RedCouch gateway; name the memcached servers that your clients use today")
		}
		return nil
	})
}

// connect sends no probe, which would show in the stats as another client's read.
func (s Server) connect(ctx context.Context, endpoint func(addr string) memcache.Endpoint) (*memcache.Conn, error) {
	return endpoint(s.Addr).Connect(ctx, memcache.Options{Timeout: patience, Binary: s.Dialects[0] == pool.Binary})
}

// visit calls f with a connection of its own to each server that is not given up.
func (m *move) visit(ctx context.Context, f func(i int, c *memcache.Conn) error) error {
	health := m.old.Health()
	return each(m.plan.Pool().Servers, func(i int) error {
		if health[i].GivenUp {
			return nil
		}
		c, err := m.plan.Servers[i].connect(ctx, m.endpoint)
		if err != nil {
			return err
		}
		defer c.Close()
		return c.During(ctx, func() error { return f(i, c) })
	})
}

// Served returns what each old server of a namespace has been sent by all its
// clients, in the order of the plan.
func (s *Store) Served(ctx context.Context, namespace string) ([]pool.Traffic, error) {
	m := s.find(namespace)
	if m == nil {
		return nil, ErrStage
	}
	served := make([]pool.Traffic, len(m.plan.Servers))
	return served, m.visit(ctx, func(i int, c *memcache.Conn) error {
		stats, err := c.Stats()
		if _, counts := stats["cmd_get"]; err == nil && !counts {
			return errors.New("its stats do not count requests")
		}
		served[i] = pool.Served(stats)
		return err
	})
}
