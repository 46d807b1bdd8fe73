package importer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
)

// Encoding is how the RedCouch module spelled the field v.
type Encoding string

// The encodings. With none given, it is Hex unless the values speak against it.
const (
	Hex Encoding = "hex"
	Raw Encoding = "raw"
)

// Source is the server to copy from.
type Source struct {
	Server memcache.Endpoint
	// Timeout is how long the server may stay silent, or busy.
	Timeout time.Duration

	Redis    bool // and not memcached
	Database int
	Encoding Encoding
}

var schemes = map[string]struct {
	port          string
	redis, secure bool
}{
	"memcached":  {port: "11211"},
	"memcacheds": {port: "11211", secure: true},
	"redis":      {port: "6379", redis: true},
	"rediss":     {port: "6379", redis: true, secure: true},
}

// ParseSource reads a URL. Its errors never quote it, since it may hold a password.
func ParseSource(raw string) (Source, error) {
	u, err := url.Parse(raw)
	if err != nil {
		u = &url.URL{}
	}
	scheme, known := schemes[u.Scheme]
	if !known || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" {
		return Source{}, errors.New("the source must be memcached://HOST:PORT or redis://HOST:PORT")
	}
	s := Source{Redis: scheme.redis}
	s.Server.Addr, s.Server.User = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), scheme.port)), u.User.Username()
	s.Server.Password, _ = u.User.Password()
	if scheme.secure {
		s.Server.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if path := strings.Trim(u.Path, "/"); path != "" {
		if s.Database, err = strconv.Atoi(path); err != nil || s.Database < 0 || !s.Redis {
			return Source{}, errors.New("only the number of a Redis database may follow the source's address")
		}
	}
	return s, s.Server.Check()
}

func (s Source) open(ctx context.Context, books *ledger) (reader, error) {
	if s.Redis {
		return openRedis(ctx, s, books)
	}
	return openMemcached(ctx, s, books)
}

// blame says that err, if any, came from the source.
func (s Source) blame(ctx context.Context, err error) error {
	if ctx.Err() != nil || err == nil {
		return ctx.Err()
	}
	return fmt.Errorf("cannot read the source %s: %w", s.Server.Addr, err)
}
