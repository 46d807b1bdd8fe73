package gateway

import (
	"math"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/tidwall/btree"

	"github.com/redcouch/redcouch/gateway/internal/observe"
)

// maxClosing bounds the sockets past max_connections that are being refused or
// closed in good order. Beyond it, a new one is told so and closed at once.
const maxClosing = 1024

// registry holds the connections, and counts them against the limits.
type registry struct {
	mu     sync.Mutex
	lastID uint64
	all    btree.Map[uint64, *conn] // each that has a goroutine
	seated int                      // those of all that count against the limits
	byIP   map[netip.Addr]int
	byUser map[string]int
}

// seat is what a connection counts against. The registry's lock guards it.
type seat struct {
	taken bool
	known bool // the client's address is final, and is counted
	user  string
}

// clientFiles is how many sockets clients may hold. The rest of the limit on open
// files is kept for the links to Redis, for etcd and for the admin API.
func clientFiles() int {
	limit := syscall.Rlimit{Cur: math.MaxInt32}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // It fails only on bad arguments.
	files := int(min(limit.Cur, math.MaxInt32))
	return files - min(max(files/8, 96), 1024, files/2)
}

// seatsIn returns how many connections may be served with so many files. It leaves some
// files for sockets that are closing.
func seatsIn(files int) int { return files - min(files/16, 256) }

// add registers c, unless there are too many sockets even to send it an orderly refusal.
// It returns the counter for the outcome. Only an accepted connection has a seat.
func (r *registry) add(c *conn, s *Settings, files int) (outcome observe.Count, entered bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if all := r.all.Len(); all >= files || all-r.seated >= maxClosing && all-maxClosing >= s.MaxConnections {
		return observe.RefusedTotal, false
	}
	r.lastID++
	c.id = r.lastID
	r.all.Set(c.id, c)
	if c.seat.taken = r.seated < min(s.MaxConnections, seatsIn(files)); c.seat.taken {
		r.seated++
	}
	switch c.setRemote(c.socket.RemoteAddr()); {
	case !c.listener.Proxy:
		return r.countIP(c, s.MaxConnectionsPerIP), true
	case c.seat.taken:
		return observe.Accepted, true
	}
	return observe.RefusedTotal, true
}

// introduce is the rest of add for a connection whose PROXY header has come.
func (r *registry) introduce(c *conn, remote net.Addr, perIP int) observe.Count {
	r.mu.Lock()
	defer r.mu.Unlock()
	c.setRemote(remote)
	return r.countIP(c, perIP)
}

func (c *conn) setRemote(remote net.Addr) {
	if tcp, ok := remote.(*net.TCPAddr); ok {
		c.remote = tcp.String()
		c.session.From(tcp.AddrPort().Addr().Unmap(), c.remote)
	} else {
		c.remote = c.listener.Address.String()
		c.session.From(netip.Addr{}, c.remote)
	}
}

func (r *registry) countIP(c *conn, limit int) observe.Count {
	switch ip := c.session.IP(); {
	case !c.seat.taken:
		return observe.RefusedTotal
	case ip.IsValid() && limit > 0 && r.byIP[ip] >= limit:
		c.seat.taken = false
		r.seated--
		return observe.RefusedPerIP
	}
	c.seat.known = true
	r.byIP[c.session.IP()]++
	return observe.Accepted
}

// setUser counts c against a user's limit, if there is room, in place of any
// user before. The name "" is no user.
func (r *registry) setUser(c *conn, name string, limit int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropUser(c)
	if name == "" {
		return true
	}
	if limit > 0 && r.byUser[name] >= limit {
		return false
	}
	c.seat.user = name
	r.byUser[name]++
	return true
}

func (r *registry) dropUser(c *conn) {
	if c.seat.user != "" {
		countDown(r.byUser, c.seat.user)
		c.seat.user = ""
	}
}

// unseat frees c's place for another. It comes before the close, so that a
// client that sees the close and dials again finds the place free.
func (r *registry) unseat(c *conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.seat.taken {
		r.seated--
	}
	if c.seat.known {
		countDown(r.byIP, c.session.IP())
	}
	r.dropUser(c)
	c.seat.taken, c.seat.known = false, false
}

func (r *registry) remove(c *conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.all.Delete(c.id)
}

func countDown[K comparable](counts map[K]int, key K) {
	if counts[key]--; counts[key] == 0 {
		delete(counts, key)
	}
}

// each calls f on every connection, under the lock. f must not wait.
func (r *registry) each(f func(*conn)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.all.Scan(func(_ uint64, c *conn) bool {
		f(c)
		return true
	})
}

// list returns up to n of the seated connections whose clients are known, oldest
// first and beginning after an ID.
func (r *registry) list(after uint64, n int) (conns []*conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.all.Ascend(after+1, func(_ uint64, c *conn) bool {
		if c.seat.known {
			conns = append(conns, c)
		}
		return len(conns) < n
	})
	return conns
}

func (r *registry) size() (seated, all int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.seated, r.all.Len()
}

// Connection describes an open client connection.
type Connection struct {
	ID       uint64
	Remote   string // the client's address, or the listener's on a Unix socket
	Listener string
	Protocol string // "text", which includes meta, or "binary"; "" until the client speaks
	User     string // "" without a login
	// Namespace is the one in use.
	Namespace string
	Opened    time.Time
	Idle      time.Duration
	Requests  uint64 // each key of a retrieval is one
}

// Connections lists the open connections, oldest first.
func (g *Gateway) Connections() []Connection {
	conns := g.conns.list(0, math.MaxInt)
	described := make([]Connection, len(conns))
	now := g.now()
	for i, c := range conns {
		described[i] = Connection{
			ID: c.id, Remote: c.remote, Listener: c.listener.name,
			Protocol: protocol(c.protocol.Load()).String(),
			User:     c.session.Identity().User(), Namespace: c.session.Namespace(),
			Opened: g.epoch.Add(c.opened), Requests: c.requests.Load(),
		}
		if p, since := c.activity.load(); p == idle {
			described[i].Idle = max(now-since, 0)
		}
	}
	return described
}

// Kill ends a connection at once, and reports whether it was open.
func (g *Gateway) Kill(id uint64) bool {
	g.conns.mu.Lock()
	defer g.conns.mu.Unlock()
	c, _ := g.conns.all.Get(id)
	return c != nil && c.kill() && c.seat.taken
}
