package migrate

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"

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
	// Servers has each address once.
	Servers []placement.Server
	// Repeating is the whole list, if that has an address more than once.
	Repeating []placement.Server
	TLS       bool
	User      string
}

// List returns the servers as the clients list them.
func (p Pool) List() []placement.Server {
	if p.Repeating != nil {
		return p.Repeating
	}
	return p.Servers
}

// ParsePool reads memcached://[USER@]SERVER[,SERVER...], where a server is
// HOST[:PORT] or unix:PATH, and then [*WEIGHT][=NAME]. The scheme memcacheds means
// TLS, and before unix: none is needed. The errors never quote a password.
func ParsePool(text string) (pool Pool, err error) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, address.UnixPrefix) {
		text = "memcached://" + text
	}
	scheme, list, _ := strings.Cut(text, "://")
	if pool.TLS = scheme == "memcacheds"; !pool.TLS && scheme != "memcached" {
		return pool, errors.New("a pool is written memcached://HOST:PORT,HOST:PORT, or memcacheds://... for TLS, or unix:PATH")
	}
	beforePaths, _, _ := strings.Cut(list, address.UnixPrefix+"/")
	if at := strings.LastIndexByte(beforePaths, '@'); at >= 0 {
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
		if !strings.HasPrefix(server.Addr, address.UnixPrefix) {
			host, port := address.Split(server.Addr)
			if host == "" || port < 0 || strings.ContainsAny(host, "/?# ") {
				return pool, fmt.Errorf("the server %.100q is not HOST:PORT or unix:PATH", text)
			}
			server.Addr = address.Join(host, cmp.Or(port, defaultPort))
		}
		if err := (memcache.Endpoint{Addr: server.Addr, User: pool.User}).Check(); err != nil {
			return pool, err
		}
		pool.Repeating = append(pool.Repeating, server)
	}
	if pool.Servers, _ = placement.Distinct(pool.Repeating); len(pool.Servers) == len(pool.Repeating) {
		pool.Repeating = nil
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
	var servers []string
	for _, s := range p.List() {
		servers = append(servers, s.String())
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
