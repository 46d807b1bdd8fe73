package importer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/migrate"
	"github.com/redcouch/redcouch/internal/migrate/placement"
)

// Encoding is how the RedCouch module spelled the field v.
type Encoding string

// The encodings.
const (
	Hex Encoding = "hex"
	Raw Encoding = "raw"
)

// Source is the server to copy from.
type Source struct {
	// Pool has no servers for Redis, and only its Login then counts.
	Pool Pool
	// Prefix is what the keys to copy begin with.
	Prefix string
	// Timeout is how long the server may stay silent, or busy.
	Timeout time.Duration

	Redis bool // and not memcached
	// URLs are those of a Redis source, as a gateway's --redis takes them.
	URLs []string
	// CurrentPassword, if set, gives a Redis source's password as it rotates.
	CurrentPassword func() string
	Encoding        Encoding
}

var schemes = map[string]struct {
	port          string
	redis, secure bool
}{
	"memcached":  {port: "11211"},
	"memcacheds": {port: "11211", secure: true},
	"redis":      {port: "6379", redis: true},
	"rediss":     {port: "6379", redis: true, secure: true},
	"valkey":     {port: "6379", redis: true},
	"valkeys":    {port: "6379", redis: true, secure: true},
}

// ParseSource reads a URL. Its errors never quote it, since it may hold a password.
func ParseSource(raw string) (Source, error) {
	scheme, rest, _ := strings.Cut(raw, "://")
	if servers := rest[strings.LastIndexByte(rest, '@')+1:]; strings.HasPrefix(raw, address.UnixPrefix) ||
		strings.HasPrefix(scheme, "memcached") && (strings.ContainsAny(servers, ",*=") || strings.HasPrefix(servers, address.UnixPrefix)) {
		pool, err := ParsePool(raw)
		return Source{Pool: pool}, err
	}
	urls := splitURLs(raw)
	u, err := url.Parse(urls[0])
	if err != nil {
		u = &url.URL{}
	}
	kind, known := schemes[u.Scheme]
	if !known || u.Hostname() == "" || (u.RawQuery != "" || len(urls) > 1) && !kind.redis || u.Fragment != "" {
		return Source{}, errors.New("the source must be memcached://HOST:PORT or redis://HOST:PORT")
	}
	s := Source{Redis: kind.redis}
	s.Pool.Login.Addr, s.Pool.Login.User = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), kind.port)), u.User.Username()
	s.Pool.Login.Password, _ = u.User.Password()
	if kind.secure {
		s.Pool.Login.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if path := strings.Trim(u.Path, "/"); path != "" {
		if _, err = strconv.ParseUint(path, 10, 31); err != nil || !s.Redis {
			return Source{}, errors.New("only the number of a Redis database may follow the source's address")
		}
	}
	if s.Redis {
		s.URLs = urls
	} else {
		s.Pool.Servers = []placement.Server{{Addr: s.Pool.Login.Addr}}
	}
	return s, s.Pool.Login.Check()
}

// ParsePool reads the URL of a pool. The Login has the first server's address.
func ParsePool(url string) (p Pool, err error) {
	if p.Pool, err = migrate.ParsePool(url); err != nil {
		return p, err
	}
	if p.Login.Addr, p.Login.User = p.Servers[0].Addr, p.User; p.TLS {
		p.Login.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return p, nil
}

// nextURL finds the commas between Redis URLs, and not those in a password.
var nextURL = regexp.MustCompile(`, *((redis|valkey)s?://)`)

func splitURLs(raw string) []string {
	return strings.Split(nextURL.ReplaceAllString(raw, "\n$1"), "\n")
}

func (s Source) open(ctx context.Context, books *ledger) (reader, error) {
	if s.Redis {
		return openRedis(ctx, s, books)
	}
	return openPool(ctx, s, books)
}

// blame says that err, if any, came from the source.
func (s Source) blame(ctx context.Context, err error) error {
	if ctx.Err() != nil || err == nil {
		return ctx.Err()
	}
	if len(s.Pool.Servers) > 1 {
		return fmt.Errorf("cannot read the source pool: %w", err)
	}
	return fmt.Errorf("cannot read the source %s: %w", s.Pool.Login.Addr, err)
}
