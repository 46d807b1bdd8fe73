package gateway

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"net"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// statList collects the lines of a stats reply.
type statList []wire.Stat

// text adds a line. Agents split lines at spaces, so a value has none.
func (l *statList) text(name, value string) {
	safe := func(r rune) rune {
		if r <= ' ' || r == 0x7f {
			return '_'
		}
		return r
	}
	*l = append(*l, wire.Stat{Name: name, Value: strings.Map(safe, cmp.Or(value, "NULL"))})
}

func (l *statList) number(name string, n int64) { l.text(name, strconv.FormatInt(n, 10)) }

func (l *statList) flag(name string, on bool) {
	if on {
		l.text(name, "yes")
	} else {
		l.text(name, "no")
	}
}

func (l *statList) counters(list []Counter) {
	for _, c := range list {
		l.text(c.Name, strconv.FormatUint(c.Value, 10))
	}
}

// stats answers one group.
func (c *conn) stats(w *workspace, r *request) wire.Reply {
	var l statList
	switch group := string(r.Args().Name); group {
	case "":
		c.generalStats(&l)
	case "settings":
		c.settingStats(&l)
	case "conns":
		c.connectionStats(w, r)
	case "items", "slabs":
		c.classStats(&l, group)
	case "sizes":
		l.text("sizes_status", "disabled")
	default:
		if key, ok := strings.CutPrefix(group, itemGroup); ok {
			return c.itemStats(key)
		}
		return wire.Reply{Outcome: wire.Unknown}
	}
	return wire.Reply{Stats: l}
}

// view keeps the figures of other namespaces from c, if there are any.
func (c *conn) view() (*observe.Levels, observe.View) {
	levels, v := c.g.levels(), observe.View{Namespace: c.session.Namespace(), Private: c.policy.shared()}
	if v.Private {
		levels.Connections = c.g.namespaceLevels()[v.Namespace].Connections
	}
	return levels, v
}

func (c *conn) resetStats() wire.Outcome {
	if c.session.ReadOnly() {
		return wire.Denied
	}
	c.g.observer.Reset(c.view())
	return wire.Done
}

func (c *conn) generalStats(l *statList) {
	g := c.g
	l.number("pid", int64(os.Getpid()))
	l.number("uptime", int64(g.now()/time.Second))
	l.number("time", time.Now().Unix())
	l.text("version", wire.Version)
	l.text("redcouch_version", cmp.Or(g.config.Version, "unknown"))
	l.number("pointer_size", bits.UintSize)
	var usage syscall.Rusage
	if syscall.Getrusage(syscall.RUSAGE_SELF, &usage) == nil {
		l.text("rusage_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
		l.text("rusage_system", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
	}
	l.number("threads", int64(runtime.GOMAXPROCS(0)))
	l.counters(g.observer.Counters(c.view()))
	l.counters(c.storeCounters())
	if moving, ok := store.As[migrations](c.tenant.store); ok && moving.Migrating(c.session.Namespace()) {
		l.number("migrating", 1) // rcctl import goes by this line.
	}
}

// migrations is a store whose namespaces may be moving in from memcached.
type migrations interface{ Migrating(namespace string) bool }

// storeCounters is empty while the store is away, since zeros would be untrue. Of a store
// that other namespaces use too, it has only the limit.
func (c *conn) storeCounters() []Counter {
	ctx, cancel := context.WithTimeout(c.g.ctx, c.tenant.settings.BackendTimeout)
	defer cancel()
	list, err := CountersOf(ctx, c.tenant.store)
	if err != nil {
		c.g.log.Debug("stats without the store's figures", "error", err)
	}
	if c.policy.sharesStore(c.session.Namespace(), c.g.config.Store) {
		return slices.DeleteFunc(list, func(c Counter) bool { return c.Name != "limit_maxbytes" })
	}
	return list
}

func (c *conn) settingStats(l *statList) {
	s, whole := c.tenant.settings, &c.policy.Settings
	for _, counter := range c.storeCounters() {
		if counter.Name == "limit_maxbytes" {
			l.text("maxbytes", strconv.FormatUint(counter.Value, 10))
		}
	}
	l.number("maxconns", int64(whole.MaxConnections))
	if tcp, ok := c.socket.LocalAddr().(*net.TCPAddr); ok {
		l.number("tcpport", int64(tcp.Port))
		l.text("inter", tcp.IP.String())
	} else {
		l.number("tcpport", 0)
		l.text("domain_socket", c.listener.Path)
	}
	l.number("udpport", 0)
	l.number("num_threads", int64(runtime.GOMAXPROCS(0)))
	l.flag("cas_enabled", true)
	l.text("binding_protocol", "auto-negotiate")
	l.flag("auth_enabled_sasl", s.AuthRequired)
	l.flag("auth_enabled_ascii", s.AuthRequired)
	l.number("item_size_max", int64(s.MaxValueSize))
	l.flag("maxconns_fast", true)
	l.flag("flush_enabled", s.FlushEnabled)
	l.flag("dump_enabled", c.lister() != nil)
	l.flag("lru_crawler", c.lister() != nil)
	l.number("idle_timeout", int64((s.IdleTimeout+time.Second-1)/time.Second))
	l.flag("ssl_enabled", c.g.config.TLS != nil)

	l.number("max_connections_per_ip", int64(whole.MaxConnectionsPerIP))
	l.number("max_connections_per_user", int64(s.MaxConnectionsPerUser))
	l.number("max_buffered_bytes", whole.MaxBufferedBytes)
	l.number("near_cache_size", s.NearCacheSize)
	l.text("login_timeout", s.LoginTimeout.String())
	l.text("read_timeout", s.ReadTimeout.String())
	l.text("write_timeout", s.WriteTimeout.String())
	l.text("backend_timeout", s.BackendTimeout.String())
	l.text("max_ttl", s.MaxTTL.String())
	l.flag("read_errors_as_misses", s.ReadErrorsAsMisses)
}

// connectionStats shows a tenant only the connections in its own namespace. It
// sends a few at a time, so that a slow reader holds no more than those.
func (c *conn) connectionStats(w *workspace, r *request) {
	const partSize = 64
	for after := uint64(0); c.refresh(); {
		part := c.g.conns.list(after, partSize)
		if len(part) == 0 {
			return
		}
		after = part[len(part)-1].id
		c.answer(w, r, wire.Reply{Outcome: wire.More, Stats: c.describe(part)})
		c.send(w)
	}
}

func (c *conn) describe(conns []*conn) (l statList) {
	states := [...]string{busy: "conn_parse_cmd", idle: "conn_waiting", reading: "conn_nread", writing: "conn_mwrite"}
	now := c.g.now()
	for _, other := range conns {
		if other.session.Namespace() != c.session.Namespace() {
			continue
		}
		p, since := other.activity.load()
		if p == busy {
			since = now
		}
		id, network := strconv.FormatUint(other.id, 10), other.listener.Network()+":"
		l.text(id+":addr", network+strings.TrimPrefix(other.remote, address.UnixPrefix))
		l.text(id+":listen_addr", network+other.listener.Bare())
		l.text(id+":state", states[p])
		l.number(id+":secs_since_last_cmd", int64(max(now-since, 0)/time.Second))
	}
	return l
}
