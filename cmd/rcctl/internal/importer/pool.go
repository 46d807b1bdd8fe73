package importer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

// Pool is memcached servers among which clients place their keys. A single
// server is a pool too.
type Pool struct {
	Servers []placement.Server
	// Scheme and StripPrefix are found from the pool's keys if they are empty.
	Scheme      placement.Scheme
	StripPrefix string
}

// ParsePool reads the URL of a pool, and returns the way to its first server too.
func ParsePool(url string) (memcache.Endpoint, Pool, error) {
	pool, err := migrate.ParsePool(url)
	if err != nil {
		return memcache.Endpoint{}, Pool{}, err
	}
	first := memcache.Endpoint{Addr: pool.Servers[0].Addr, User: pool.User}
	if pool.TLS {
		first.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return first, Pool{Servers: pool.Servers}, nil
}

// survey finds out how the keys that begin with prefix are placed. The servers
// are reached as login is, at their own addresses.
func (p Pool) survey(ctx context.Context, login memcache.Endpoint, timeout time.Duration, prefix string) (*placement.Placement, placement.Match, error) {
	named, sample, unlisted := migrate.Pool{Servers: p.Servers}.Resolved(ctx), new(placement.Sample), []error(nil)
	if len(p.Servers) > 1 {
		var err error
		sample, unlisted, err = named.Sample(ctx, func(addr string) memcache.Endpoint { return at(login, addr) }, memcache.DumpOptions{Timeout: timeout, Prefix: prefix}, nil)
		if err != nil {
			return nil, placement.Match{}, err
		}
	}
	match, err := named.Detect(sample, unlisted, placement.Rules{Scheme: p.Scheme, Strip: p.StripPrefix})
	if err != nil {
		return nil, match, err
	}
	place, err := placement.New(match.Rules, named.List())
	return place, match, err
}

func at(login memcache.Endpoint, addr string) memcache.Endpoint {
	login.Addr = addr
	return login
}

// stats returns a server's figures, or none if it will not give them.
func stats(ctx context.Context, server memcache.Endpoint, timeout time.Duration) (map[string]int64, error) {
	c, err := dial(ctx, server, timeout, false)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	figures, err := c.Stats()
	if errors.Is(err, memcache.ErrNoStats) {
		return nil, nil
	}
	return figures, err
}

// poolReader reads the servers of a pool in turn. It passes on only the keys
// that are on their own server: any other copy is left over from an outage.
type poolReader struct {
	source Source
	place  *placement.Placement
	books  *ledger
	// expected is about how many keys each server has.
	expected []uint64

	server  int
	current *memcachedReader // nil until the server's turn begins
}

func openPool(ctx context.Context, s Source, books *ledger) (reader, error) {
	p := &poolReader{source: s, books: books, expected: make([]uint64, len(s.Pool.Servers))}
	if len(s.Pool.Servers) > 1 {
		// A server that is away must stop the import before anything is copied.
		for i, server := range s.Pool.Servers {
			figures, err := stats(ctx, at(s.Server, server.Addr), s.Timeout)
			if err != nil {
				return nil, fmt.Errorf("memcached %s: %w", server.Addr, err)
			}
			p.expect(i, uint64(figures["curr_items"]))
		}
	}
	place, match, err := s.Pool.survey(ctx, s.Server, s.Timeout, s.Prefix)
	if err != nil {
		return nil, err
	}
	p.place = place
	books.update(func(s *Summary) { s.From = match })
	return p, p.open(ctx)
}

func (p *poolReader) expect(server int, keys uint64) {
	p.books.update(func(s *Summary) { s.Expected += keys - p.expected[server] })
	p.expected[server] = keys
}

// open lists the keys of the server whose turn it is.
func (p *poolReader) open(ctx context.Context) (err error) {
	one := p.source
	one.Server.Addr = p.source.Pool.Servers[p.server].Addr
	p.current, err = openMemcached(ctx, one, p.books, func(listed, expected uint64) {
		p.expect(p.server, expected)
		p.books.update(func(s *Summary) { s.Listed = listed })
	})
	return p.blame(err)
}

// blame names the server that failed, where there are several.
func (p *poolReader) blame(err error) error {
	if servers := p.source.Pool.Servers; err != nil && len(servers) > 1 {
		return fmt.Errorf("memcached %s: %w", servers[p.server].Addr, err)
	}
	return err
}

func (p *poolReader) read(ctx context.Context, n int, emit func(item)) (bool, error) {
	if p.current == nil {
		if err := p.open(ctx); err != nil {
			return false, err
		}
	}
	more, err := p.current.read(ctx, n, func(key string) bool { return p.place.Place([]byte(key)) == p.server }, emit)
	if err != nil || more {
		return more, p.blame(err)
	}
	p.close()
	p.server++
	return p.server < len(p.source.Pool.Servers), nil
}

func (p *poolReader) close() {
	if p.current != nil {
		p.current.close()
		p.current = nil
	}
}
