package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

const (
	defaultPort = 11211
	// atOnce bounds the servers that are asked something at the same time.
	atOnce = 16
)

// Pool is memcached servers as an operator names them.
type Pool struct {
	Servers []placement.Server
	TLS     bool
	User    string
}

// ParsePool reads memcached://[USER@]SERVER[,SERVER...], where a server is
// HOST[:PORT][*WEIGHT][=NAME]. The scheme memcacheds means TLS. The errors never
// quote a password.
func ParsePool(text string) (pool Pool, err error) {
	scheme, list, _ := strings.Cut(strings.TrimSpace(text), "://")
	if pool.TLS = scheme == "memcacheds"; !pool.TLS && scheme != "memcached" {
		return pool, errors.New("a pool is written memcached://HOST:PORT,HOST:PORT, or memcacheds://... for TLS")
	}
	if at := strings.LastIndexByte(list, '@'); at >= 0 {
		if strings.Contains(list[:at], ":") {
			return pool, errors.New("a pool's URL takes a user but no password, which belongs in a file")
		}
		if pool.User, err = url.PathUnescape(list[:at]); err != nil {
			return pool, fmt.Errorf("the pool's user: %w", err)
		}
		list = list[at+1:]
	}
	for text := range strings.SplitSeq(strings.TrimSuffix(list, "/"), ",") {
		server, err := placement.CutOptions(strings.TrimPrefix(strings.TrimSpace(text), scheme+"://"))
		if err != nil {
			return pool, err
		}
		host, port := address.Split(server.Addr)
		if host == "" || port < 0 || strings.ContainsAny(host, "/?# ") {
			return pool, fmt.Errorf("the server %.100q is not HOST:PORT", text)
		}
		server.Addr = address.Join(host, cmp.Or(port, defaultPort))
		if err := (memcache.Endpoint{Addr: server.Addr, User: pool.User}).Check(); err != nil {
			return pool, err
		}
		if slices.ContainsFunc(pool.Servers, func(s placement.Server) bool { return s.Addr == server.Addr }) {
			return pool, fmt.Errorf("the server %s is listed twice; give it a weight instead, as in %[1]s*2", server.Addr)
		}
		pool.Servers = append(pool.Servers, server)
	}
	return pool, nil
}

// String writes p as ParsePool reads it.
func (p Pool) String() string {
	text := "memcached://"
	if p.TLS {
		text = "memcacheds://"
	}
	if p.User != "" {
		text += url.User(p.User).String() + "@"
	}
	servers := make([]string, len(p.Servers))
	for i, s := range p.Servers {
		servers[i] = s.String()
	}
	return text + strings.Join(servers, ",")
}

// each calls f with the index of every server, and names the one whose call
// failed first in the list. One failure does not stop the other calls.
func each(servers []placement.Server, f func(i int) error) error {
	var group errgroup.Group
	group.SetLimit(atOnce)
	errs := make([]error, len(servers))
	for i, s := range servers {
		group.Go(func() error {
			if err := f(i); err != nil {
				errs[i] = fmt.Errorf("memcached %s: %w", s.Addr, err)
			}
			return nil
		})
	}
	_ = group.Wait() // The errors are in errs.
	return cmp.Or(errs...)
}

// Sample lists some keys of each server, for placement.Detect. They all begin
// with prefix. The temporary files go into dir.
func Sample(ctx context.Context, servers []placement.Server, endpoint func(addr string) memcache.Endpoint, timeout time.Duration, dir, prefix string) (placement.Sample, error) {
	options := memcache.ListOptions{Dir: dir, Limit: placement.SampleSize, Prefix: prefix}
	sample := make(placement.Sample, len(servers))
	return sample, each(servers, func(i int) error {
		listing, err := list(ctx, endpoint(servers[i].Addr), timeout, options)
		if err != nil {
			return err
		}
		defer listing.Close()
		keys, err := listing.Next(placement.SampleSize)
		for _, k := range keys {
			if k.Err == nil {
				sample[i] = append(sample[i], []byte(k.Key))
			}
		}
		return err
	})
}

func list(ctx context.Context, e memcache.Endpoint, timeout time.Duration, options memcache.ListOptions) (listing *memcache.Listing, err error) {
	c, err := e.Connect(ctx, memcache.Options{Timeout: timeout})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	err = c.During(ctx, func() (err error) {
		listing, err = c.List(ctx, options)
		return err
	})
	return listing, err
}
