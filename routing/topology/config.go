package topology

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
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
)

// Config says where Redis is and how to log in.
type Config struct {
	// URLs name a single server, some nodes of one cluster, or some Sentinels:
	//
	//	redis[s]://[user:password@]host[:port][/database][?option=value]
	//
	// The options are mode (single, cluster or sentinel, in place of finding it
	// out), master (its name in Sentinel), sentinel_user and server_name (the
	// name in every node's certificate). What one URL gives beside its address
	// holds for all.
	URLs []string

	// User and Password log in to the data nodes, and win over the URLs.
	// SentinelPassword logs in to the Sentinels. TLS gives the roots and the client
	// certificate for rediss:// URLs, which otherwise use the system's roots.
	//
	// Credentials may rotate, so these are called for each new connection, and
	// Password also every second: once it changes, open connections log in again.
	// They must be quick and safe for concurrent use. An empty password counts as
	// not given.
	User                       string
	Password, SentinelPassword func() string
	TLS                        func() *tls.Config

	// Zone is where this process runs, for reads from replicas. Networks has the zones
	// of servers that do not tell their own, as Valkey's availability-zone does.
	Zone     string
	Networks Networks

	// ReadOnly says that the Router will not write, so that Sweep may take a
	// replica which the URL names.
	ReadOnly bool

	// Logger hears of changes of topology and reachability, and of refusals.
	// It may be nil.
	Logger hclog.Logger
}

// Target is a checked Config.
type Target struct {
	Data     *Login // to the data nodes
	ReadOnly bool
	Zone     string
	Log      hclog.Logger

	networks   Networks
	seeds      []string
	mode       string // "" is to be found out
	masterName string
	sentinel   *Login
	database   int
	tls        func() *tls.Config // gives nil for plain TCP

	found atomic.Pointer[Layout] // the last that a Finder adopted
}

// urlTerms holds what the URLs say beside their addresses.
type urlTerms struct {
	scheme, user, password, database       string
	mode, master, sentinelUser, serverName string
}

// Target checks cfg. It connects to nothing.
func (cfg Config) Target() (*Target, error) {
	if len(cfg.URLs) == 0 {
		return nil, errors.New("no Redis URL is given")
	}
	if err := CheckZone(cfg.Zone, cfg.Networks); err != nil {
		return nil, err
	}
	var terms urlTerms
	t := &Target{ReadOnly: cfg.ReadOnly, Zone: cfg.Zone, networks: cfg.Networks, Log: cmp.Or(cfg.Logger, hclog.NewNullLogger())}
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
	t.database, t.masterName = int(database), terms.master
	t.Data = newLogin(cmp.Or(cfg.User, terms.user), terms.password, cfg.Password)
	t.sentinel = newLogin(terms.sentinelUser, "", cfg.SentinelPassword)
	if t.Data.User != "" && t.Data.Password() == "" {
		return nil, errors.New("the Redis login has a user but no password; a password alone is written redis://:PASSWORD@HOST")
	}
	if t.mode, err = terms.checkMode(len(t.seeds)); err != nil {
		return nil, err
	}
	if t.tls, err = cfg.secure(terms); err != nil {
		return nil, err
	}
	return t, nil
}

// checkMode returns the mode that the URLs give or imply, or "".
func (t *urlTerms) checkMode(seeds int) (string, error) {
	switch {
	case !slices.Contains([]string{"", Single, Cluster, Sentinel}, t.mode):
		return "", errors.New("the mode in the Redis URL is not single, cluster or sentinel")
	case t.mode == Single && seeds > 1:
		return "", errors.New("mode=single takes one Redis URL, and several are given")
	case t.master == "":
		return t.mode, nil
	case t.mode != "" && t.mode != Sentinel:
		return "", errors.New("the option master in the Redis URL goes only with mode=sentinel")
	}
	return Sentinel, nil
}

func (cfg Config) secure(terms urlTerms) (func() *tls.Config, error) {
	if terms.scheme != "rediss" {
		if cfg.TLS != nil || terms.serverName != "" {
			return nil, errors.New("TLS options are given, but the Redis URL begins with redis://; use rediss://")
		}
		return func() *tls.Config { return nil }, nil
	}
	return func() *tls.Config {
		c := &tls.Config{MinVersion: tls.VersionTLS12}
		if cfg.TLS != nil {
			c = cmp.Or(cfg.TLS().Clone(), c)
		}
		c.ServerName = cmp.Or(terms.serverName, c.ServerName)
		return c
	}, nil
}

// add takes in the terms of one URL and returns its address. Its errors
// continue the sentence "the URL ...".
func (t *urlTerms) add(raw string) (string, error) {
	scheme, _, found := strings.Cut(strings.ToLower(raw), "://")
	if scheme = strings.Replace(scheme, "valkey", "redis", 1); !found || (scheme != "redis" && scheme != "rediss") {
		return "", errors.New("must begin with redis://, rediss://, valkey:// or valkeys://")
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
		{"mode", option("mode"), &t.mode},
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
		return "", errors.New("has an unknown option; the options are mode, master, sentinel_user and server_name")
	}
	return net.JoinHostPort(u.Hostname(), port), nil
}
