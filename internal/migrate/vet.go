package migrate

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/store"
)

// looks is how many connections must lead to the same server. A balancer that
// picks one of two at random passes once in 65,536 times.
const looks = 16

// vet refuses an address that is not one memcached, and returns the server's stats
// if it has any. alone says that the pool has no other address.
func (s Server) vet(ctx context.Context, endpoint func(addr string) memcache.Endpoint, alone bool) (stats map[string]int64, _ error) {
	var nodes []string
	c, err := s.connect(ctx, endpoint)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	_ = c.During(ctx, func() (err error) { // A proxy may answer neither.
		if stats, err = c.Stats(); err == nil && alone && s.Dialects[0] != pool.Binary {
			nodes, err = clusterNodes(c)
		}
		return err
	})
	// A name or a load balancer may lead back to the gateways, which would pass
	// each request to themselves.
	if _, ours := stats[memcache.GatewayStat]; ours {
		return nil, errors.New("it is a RedCouch gateway; name the memcached servers that your clients use today")
	}
	if len(nodes) > 1 {
		return nil, fmt.Errorf("its clients find %d servers through it, by auto-discovery; name them all: memcached://%s", len(nodes), strings.Join(nodes, ","))
	}
	return stats, s.checkOne(ctx, endpoint(s.Addr))
}

// clusterNodes asks for the servers that auto-discovery would give a client.
func clusterNodes(c *memcache.Conn) (nodes []string, _ error) {
	line, err := c.Ask("config get cluster")
	if !strings.HasPrefix(line, "CONFIG cluster ") {
		return nil, err
	}
	for range 2 { // The list follows its version.
		if line, err = c.Line(); err != nil {
			return nil, err
		}
	}
	for node := range strings.FieldsSeq(line) {
		if parts := strings.Split(node, "|"); len(parts) == 3 { // HOST|IP|PORT
			nodes = append(nodes, net.JoinHostPort(cmp.Or(parts[0], parts[1]), parts[2]))
		}
	}
	return nodes, nil
}

// checkOne stores a scratch item, and wants to find it over each new connection,
// at each IP address of the server's name. Several proxies before one pool pass.
func (s Server) checkOne(ctx context.Context, e memcache.Endpoint) error {
	key := []byte(memcache.Scratch + rand.Text())
	run := func(e memcache.Endpoint, op store.Op) store.Status {
		op.Key = key
		return pool.Ask(ctx, e, s.Dialects[0], patience, op)
	}
	if run(e, store.Op{Verb: store.Set, Value: []byte("1"), TTL: 60}) != store.OK {
		return ctx.Err() // A full server that may not evict cannot be checked.
	}
	ways := slices.Concat(slices.Repeat([]memcache.Endpoint{e}, looks), byIP(ctx, e))
	split := slices.ContainsFunc(ways, func(way memcache.Endpoint) bool {
		return ctx.Err() == nil && run(way, store.Op{Verb: store.Get}) == store.NotFound
	})
	run(e, store.Op{Verb: store.Delete})
	if split {
		return errors.New("it leads to more than one server, as a load balancer or a configuration endpoint does; name each server by its own address")
	}
	return ctx.Err()
}

// byIP returns e with each IP address of its host, if that has several.
func byIP(ctx context.Context, e memcache.Endpoint) (ways []memcache.Endpoint) {
	a, err := address.ParseTCP(e.Addr)
	if err != nil {
		return nil
	}
	ips, _ := net.DefaultResolver.LookupNetIP(ctx, "ip4", a.Host) // It was dialled, so it may have only IPv6.
	if len(ips) < 2 {
		return nil
	}
	if e.TLS != nil {
		e.TLS = e.TLS.Clone()
		e.TLS.ServerName = cmp.Or(e.TLS.ServerName, a.Host)
	}
	for _, ip := range ips[:min(len(ips), looks)] {
		e.Addr = address.Join(ip.Unmap().String(), a.Port)
		ways = append(ways, e)
	}
	return ways
}
