package migrate

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/redcouch/redcouch/internal/memcache"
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

// OldStats returns the figures of each old server of a namespace, in the order of the
// plan. They are empty for one that is given up or has none.
func (s *Store) OldStats(ctx context.Context, namespace string) ([]map[string]int64, error) {
	m := s.find(namespace)
	if m == nil {
		return nil, ErrStage
	}
	stats := make([]map[string]int64, len(m.plan.Servers))
	return stats, m.visit(ctx, func(i int, c *memcache.Conn) (err error) {
		if stats[i], err = c.Stats(); errors.Is(err, memcache.ErrNoStats) || m.plan.Servers[i].IsProxy() {
			return nil
		}
		return err
	})
}
