package routing

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/hashicorp/go-hclog"
)

// Config says where Redis is and how to log in.
type Config struct {
	// URLs name a single server, some nodes of one cluster, or some Sentinels:
	//
	//	redis[s]://[user:password@]host[:port][/database][?option=value]
	//
	// The options are master (its name in Sentinel), sentinel_user and
	// server_name (the name in every node's certificate). What one URL gives
	// beside its address holds for all.
	URLs []string

	// User and Password log in to the data nodes. They win over the URLs.
	User, Password string
	// SentinelPassword logs in to the Sentinels.
	SentinelPassword string

	// TLS holds the roots and the client certificate for rediss:// URLs. If it
	// is nil, they use the system's roots.
	TLS *tls.Config

	// Logger hears of changes of topology and reachability. It may be nil.
	Logger hclog.Logger
}

// login is a set of credentials, and the database to select with them.
type login struct {
	user, password string
	database       int
}

// target is a checked Config.
type target struct {
	seeds          []string
	data, sentinel login
	masterName     string
	tls            *tls.Config // nil for plain TCP
}

// urlTerms holds what the URLs say beside their addresses.
type urlTerms struct {
	scheme, user, password, database string
	master, sentinelUser, serverName string
}

func (cfg *Config) target() (*target, error) {
	if len(cfg.URLs) == 0 {
		return nil, errors.New("no Redis URL is given")
	}
	var terms urlTerms
	t := &target{}
	for i, raw := range cfg.URLs {
		addr, err := terms.add(strings.TrimSpace(raw))
		if err != nil {
			// Any piece of a malformed URL may be a password, so none is shown.
			if len(cfg.URLs) == 1 {
				return nil, fmt.Errorf("the Redis URL %w", err)
			}
			return nil, fmt.Errorf("the Redis URL in place %d %w", i+1, err)
		}
		if !slices.Contains(t.seeds, addr) {
			t.seeds = append(t.seeds, addr)
		}
	}
	database, err := strconv.ParseUint(cmp.Or(terms.database, "0"), 10, 31)
	if err != nil {
		return nil, errors.New("the path of the Redis URL is not a database number")
	}
	t.data = login{cmp.Or(cfg.User, terms.user), cmp.Or(cfg.Password, terms.password), int(database)}
	t.sentinel = login{user: terms.sentinelUser, password: cfg.SentinelPassword}
	t.masterName = terms.master
	if t.data.user != "" && t.data.password == "" {
		return nil, errors.New("the Redis login has a user but no password; a password alone is written redis://:PASSWORD@HOST")
	}
	switch {
	case terms.scheme == "rediss":
		t.tls = cmp.Or(cfg.TLS.Clone(), &tls.Config{MinVersion: tls.VersionTLS12})
		t.tls.ServerName = cmp.Or(terms.serverName, t.tls.ServerName)
	case cfg.TLS != nil || terms.serverName != "":
		return nil, errors.New("TLS options are given, but the Redis URL begins with redis://; use rediss://")
	}
	return t, nil
}

// add takes in the terms of one URL and returns its address. Its errors
// continue the sentence "the URL ...".
func (t *urlTerms) add(raw string) (string, error) {
	scheme, _, found := strings.Cut(strings.ToLower(raw), "://")
	if !found || (scheme != "redis" && scheme != "rediss") {
		return "", errors.New("must begin with redis:// or rediss://")
	}
	u, err := url.Parse(raw)
	if err != nil || strings.Contains(raw, "#") {
		return "", errors.New("is not of the form redis://[USER:PASSWORD@]HOST[:PORT]; percent-encode any of ,/?#% in a password")
	}
	if u.Hostname() == "" {
		return "", errors.New("names no host")
	}
	port := cmp.Or(u.Port(), "6379")
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", errors.New("has a port outside 1 to 65535")
	}
	options, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return "", errors.New("has malformed options after its ?")
	}
	option := func(name string) string {
		defer options.Del(name)
		return options.Get(name)
	}
	password, _ := u.User.Password()
	for _, term := range []struct {
		name, value string
		into        *string
	}{
		{"scheme", scheme, &t.scheme},
		{"user", u.User.Username(), &t.user},
		{"password", password, &t.password},
		{"database", strings.TrimPrefix(u.Path, "/"), &t.database},
		{"master", option("master"), &t.master},
		{"sentinel_user", option("sentinel_user"), &t.sentinelUser},
		{"server_name", option("server_name"), &t.serverName},
	} {
		*term.into = cmp.Or(*term.into, term.value)
		if term.value != "" && term.value != *term.into {
			return "", fmt.Errorf("has another %s than those before it", term.name)
		}
	}
	if len(options) > 0 {
		return "", errors.New("has an unknown option; the options are master, sentinel_user and server_name")
	}
	return net.JoinHostPort(u.Hostname(), port), nil
}
