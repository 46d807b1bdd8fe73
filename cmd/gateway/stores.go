package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/redcouch/redcouch/admin"
	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/credentials/certs"
	"github.com/redcouch/redcouch/internal/units"
	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
	"github.com/redcouch/redcouch/store/redis"
)

const leastMemory = 1 << 20

// storeOptions holds the flags that say where items are kept.
type storeOptions struct {
	memory             string
	zone, zoneNetworks string
	networks           topology.Networks
	// redis has an entry for each namespace that a flag names.
	redis map[string]*redisOptions
	flags []*redisFlag
}

// redisOptions is the way to one Redis.
type redisOptions struct {
	urls, user                 string
	password, sentinelPassword secret
	tls                        certs.Files
}

func (s *storeOptions) declare(f *pflag.FlagSet) {
	s.redis = map[string]*redisOptions{}
	add := func(name, usage string, field func(*redisOptions) *string) {
		s.flags = append(s.flags, &redisFlag{s, name, field})
		f.Var(s.flags[len(s.flags)-1], name, usage)
		forNamespaces(f, name)
	}
	add("redis", "Keep items in the Redis Cluster, server or Sentinels at `URLS`, such as redis://a:6379,redis://b:6379. Unset, items are kept in this process's memory. "+
		"Repeat it as NS=URLS to give a namespace its own Redis, and put the same NS= before the value of each --redis-* flag for it",
		func(r *redisOptions) *string { return &r.urls })
	f.StringVar(&s.memory, "memory", "256MiB", "The `SIZE` of the memory for items, when there is no --redis")
	add("redis-user", "Log in to Redis as `NAME`", func(r *redisOptions) *string { return &r.user })
	add("redis-password-file", "Read Redis's password from `FILE`. Unset, it is the value of REDCOUCH_REDIS_PASSWORD",
		func(r *redisOptions) *string { return &r.password.file })
	add("redis-sentinel-password-file", "Read Sentinel's password from `FILE`. Unset, it is the value of REDCOUCH_REDIS_SENTINEL_PASSWORD",
		func(r *redisOptions) *string { return &r.sentinelPassword.file })
	add("redis-tls-ca", "Check Redis's certificate against the CA in `FILE`. Unset, the system's CAs are used",
		func(r *redisOptions) *string { return &r.tls.CA })
	add("redis-tls-cert", "The certificate `FILE` to show to Redis", func(r *redisOptions) *string { return &r.tls.Cert })
	add("redis-tls-key", "The key `FILE` of --redis-tls-cert", func(r *redisOptions) *string { return &r.tls.Key })
	f.StringVar(&s.zone, "zone", "", "The `NAME` of the zone where this node runs, for the setting read_from")
	f.StringVar(&s.zoneNetworks, "zone-networks", "", "The zones of the Redis servers, as a `LIST` such as a=10.0.1.0/24,b=10.0.2.0/24. Unset, Valkey's availability-zone tells them")
}

func (s *storeOptions) of(namespace string) *redisOptions {
	if s.redis[namespace] == nil {
		s.redis[namespace] = &redisOptions{password: secret{name: "redis-password"}, sentinelPassword: secret{name: "redis-sentinel-password"}}
	}
	return s.redis[namespace]
}

// shared is the Redis of every namespace without one of its own.
func (s *storeOptions) shared() *redisOptions { return s.of(store.DefaultNamespace) }

// readEnvironment fills in what the command line leaves out. A flag for one
// namespace must not hide the variable that holds the others' Redis.
func (s *storeOptions) readEnvironment(getenv func(string) string) error {
	for _, f := range s.flags {
		if text := getenv(variable(f.name)); text != "" {
			if err := f.each(text, func(field *string, value string) error { *field = cmp.Or(*field, value); return nil }); err != nil {
				return fmt.Errorf("%s: %w", variable(f.name), err)
			}
		}
	}
	shared := s.shared()
	for _, secret := range []*secret{&shared.password, &shared.sentinelPassword} {
		secret.fromEnvironment = getenv(variable(secret.name))
	}
	return nil
}

// redisFlag takes VALUE or NS=VALUE, once for each namespace.
type redisFlag struct {
	options *storeOptions
	name    string
	field   func(*redisOptions) *string
}

// nextNamespace begins another namespace's value, so that one variable can hold several.
var nextNamespace = regexp.MustCompile(`,\s*([\w.%-]+=)`)

func (f *redisFlag) Set(text string) error {
	return f.each(text, func(field *string, value string) error {
		if *field != "" && *field != value {
			return errors.New("a namespace has one Redis, and this flag was given for it already; put several URLs of one Redis in one flag, with commas between")
		}
		*field = value
		return nil
	})
}

func (f *redisFlag) each(text string, take func(field *string, value string) error) error {
	for part := range strings.SplitSeq(nextNamespace.ReplaceAllString(text, "\x00$1"), "\x00") {
		namespace, value, named := strings.Cut(strings.TrimSpace(part), "=")
		if !named || strings.ContainsAny(namespace, ":/") {
			namespace, value = store.DefaultNamespace, part
		}
		if !store.ValidNamespace(namespace) {
			return errors.New("the name before = is no namespace: use 1 to 100 letters, digits and _ . % -")
		}
		// An unset shell variable must not put the items in this process unseen.
		if value = strings.TrimSpace(value); value == "" {
			return errors.New("it is empty; give it a value, or leave it out")
		}
		if err := take(f.field(f.options.of(namespace)), value); err != nil {
			return err
		}
	}
	return nil
}

// String is empty only if the flag is not given. Its values may hold passwords.
func (f *redisFlag) String() string {
	return strings.Join(slices.DeleteFunc(slices.Sorted(maps.Keys(f.options.redis)), func(namespace string) bool {
		return *f.field(f.options.redis[namespace]) == ""
	}), ",")
}

func (*redisFlag) Type() string { return "string" }

// hasLogin reports whether anything but URLs is given.
func (r *redisOptions) hasLogin() bool {
	return r.user+r.password.file+r.password.fromEnvironment+r.sentinelPassword.file+r.sentinelPassword.fromEnvironment != "" || r.tls != certs.Files{}
}

// sharesWith reports whether r may use the store and the links of first.
func (r redisOptions) sharesWith(first redisOptions) bool {
	same := slices.Equal(slices.Sorted(slices.Values(r.urlList())), slices.Sorted(slices.Values(first.urlList())))
	r.urls = first.urls
	return same && (r == first || !r.hasLogin())
}

func (r *redisOptions) urlList() []string { return trimmed(strings.Split(r.urls, ",")) }

// openStores opens the default back end, and one for each other Redis.
func (o *options) openStores() (err error) {
	s := &o.stores
	size, ok := units.ParseSize(s.memory)
	if !ok || size < leastMemory || size > math.MaxInt64 {
		return fmt.Errorf("--memory takes a size of 1MiB or more, such as 256MiB, not %q", s.memory)
	}
	if s.networks, err = topology.ParseNetworks(s.zoneNetworks); err != nil {
		return fmt.Errorf("--zone-networks: %w", err)
	}
	s.zone = strings.TrimSpace(s.zone)
	if err := topology.CheckZone(s.zone, s.networks); err != nil {
		return fmt.Errorf("--zone: %w", err)
	}
	log := &startLog{Logger: o.node.Logger}
	o.node.Started = func(*gateway.Gateway) { log.release() }

	own := slices.DeleteFunc(slices.Sorted(maps.Keys(s.redis)), func(namespace string) bool { return namespace == store.DefaultNamespace })
	var opened []redisOptions
	for _, namespace := range append([]string{store.DefaultNamespace}, own...) {
		r, flag := *s.of(namespace), "--redis"
		b := admin.Backend{Address: "memory"}
		if namespace != store.DefaultNamespace {
			flag, b.Namespaces = "--redis "+namespace+"=URLS", []string{namespace}
		}
		switch i := slices.IndexFunc(opened, r.sharesWith); {
		case r.urls == "" && r.hasLogin():
			return fmt.Errorf("the --redis-* flags and their variables need %s", flag)
		case r.urls == "":
			b.Store = memory.New(int64(size))
		case i >= 0:
			o.node.Backends[i].Namespaces = append(o.node.Backends[i].Namespaces, namespace)
			continue
		default:
			if b.Store, b.Address, err = o.openRedis(r, flag, log); err != nil {
				return err
			}
		}
		o.node.Backends, opened = append(o.node.Backends, b), append(opened, r)
	}
	return nil
}

// openRedis also returns the URLs without their logins.
func (o *options) openRedis(r redisOptions, flag string, log *startLog) (_ store.Store, address string, err error) {
	config := redis.Config{URLs: r.urlList(), User: r.user, Zone: o.stores.zone, Networks: o.stores.networks, Logger: log}
	if config.Password, err = r.password.follow(o.node.Logger); err != nil {
		return nil, "", err
	}
	if config.SentinelPassword, err = r.sentinelPassword.follow(o.node.Logger); err != nil {
		return nil, "", err
	}
	if config.TLS, err = o.dialTLS("--redis-tls", r.tls); err != nil {
		return nil, "", err
	}
	var opened store.Store
	if o.check {
		_, err = config.Target() // which dials nothing
		opened = memory.New(leastMemory)
	} else {
		opened, err = redis.Open(config)
	}
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", flag, err)
	}
	var names []string
	for _, text := range config.URLs {
		if u, err := url.Parse(text); err == nil {
			u.User = nil
			names = append(names, u.String())
		}
	}
	return opened, strings.Join(names, ","), nil
}

func (o *options) closeStores() {
	for _, b := range o.node.Backends {
		b.Store.Close()
	}
}
