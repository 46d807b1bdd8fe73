package gateway

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/budget"
	"github.com/redcouch/redcouch/gateway/internal/clustermap"
	"github.com/redcouch/redcouch/gateway/internal/login"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/gateway/internal/visitors"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/wire"
)

const (
	tooManyConnections = "ERROR Too many open connections\r\n"
	// refusalTimeout bounds the last words to a connection, with any TLS handshake.
	refusalTimeout = 2 * time.Second
)

// clientSocket is a TCP or Unix connection.
type clientSocket interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// The orders that other goroutines leave for a connection.
const (
	leave    uint32 = 1 << iota // close at the next pause between requests
	leaveNow                    // close even within a request that has not run
	die                         // close at once
)

// ending is how a connection is to end.
type ending uint8

const (
	open       ending = iota
	hangUp            // see that the replies arrive, then close
	drop              // just close
	management        // answer one HTTP request
)

// conn is one client's connection.
type conn struct {
	g        *Gateway
	id       uint64
	listener *listener
	opened   time.Duration
	socket   clientSocket
	seat     seat
	// These are fixed once the seat says that the client is known.
	remote  string       // the client's address, or the listener's on a Unix socket
	dialled *net.TCPAddr // the balancer's, from a PROXY header

	// These are the sweeper's.
	uptake    uptake
	loginFrom time.Duration // when c was first seen to lack a required login, or 0

	// Other goroutines use these.
	orders   atomic.Uint32
	killed   chan struct{} // closed with the order to die
	activity activity
	protocol atomic.Uint32
	requests atomic.Uint64
	running  atomic.Pointer[policy] // that of the batch in the store, or nil
	sdk      atomic.Bool            // the client follows the Couchbase cluster map

	// The rest belongs to the connection's goroutine.
	tls     *tls.Conn  // nil on a plain socket
	fd      uintptr    // the socket's, while serve runs
	codec   wire.Codec // nil until the first byte
	policy  *policy
	tenant  *tenant
	ledger  *observe.Ledger // nil while a login is needed
	session login.Session   // but for its Identity, which others may read

	// unanswered says that a window has had no reply, as with quiet writes.
	unanswered bool
	composite  bool // a request has had the trait wire.Composite
	end        ending
	lastRound  int32         // the bytes of input that the last round consumed
	parted     time.Duration // when the sending side closed, or 0

	held      *heldRequest // one whose refused value is still arriving
	in        input
	memory    budget.Account
	retrieval retrieval
	visit     visitors.Visit
	clock     time.Duration // the last reading of the gateway's
	since     time.Duration // when the last request ended, or the unfinished one began
}

// open starts to serve a socket, or to refuse it.
func (g *Gateway) open(l *listener, socket clientSocket) {
	now := g.now()
	c := &conn{g: g, listener: l, opened: now, socket: socket, killed: make(chan struct{}), clock: now, since: now}
	c.session.Start(g.passwords, l.Namespace, c.killed)
	settings, files := &g.policy.Load().Settings, clientFiles()
	outcome, entered := g.conns.add(c, settings, files)
	g.observer.Count(outcome)
	if outcome == observe.RefusedTotal && seatsIn(files) < settings.MaxConnections {
		l.warn(g, "the limit on open files allows fewer connections than max_connections; raise it", "connections", seatsIn(files))
	}
	if !entered {
		turnAway(socket)
		return
	}
	if l.TLS {
		c.tls = tls.Server(&tlsTransport{clientSocket: socket}, g.config.TLS)
	}
	c.memory = g.memory.Open("")
	c.resolve()
	g.goroutines.Add(1)
	go c.live(outcome == observe.Accepted)
}

// turnAway refuses a connection for which there is not even a goroutine.
func turnAway(socket clientSocket) {
	control(socket, func(fd uintptr) {
		sys.Send(fd, []byte(tooManyConnections))
		_, _ = sys.Read(fd, make([]byte, 4<<10)) // Unread input would turn the close into a reset.
	})
	socket.Close()
}

func (c *conn) live(seated bool) {
	defer c.close()
	if !seated {
		_ = c.socket.SetDeadline(time.Now().Add(refusalTimeout)) // or the next call fails too
	}
	if c.listener.Proxy {
		seated = c.readProxyHeader()
	}
	switch {
	case c.end != open:
	case seated:
		c.debug("connection opened")
		c.serve()
	default:
		c.debug("connection refused: too many are open")
		c.refuse(tooManyConnections)
	}
	c.g.conns.unseat(c)
	switch c.end {
	case management:
		c.activity.set(busy, 0, false)
		if c.tls != nil {
			c.transport().waits = true
		}
		clustermap.ServeManagement(c.stream(), c.in.buf, manager{c})
	case hangUp:
		c.releaseInput()
		c.linger()
	}
}

// close must be deferred, so that a panic ends only this connection.
func (c *conn) close() {
	if cause := recover(); cause != nil {
		c.g.observer.Count(observe.Panics)
		c.g.log.Error("panic on a connection", "connection", c.id, "client", c.remote,
			"cause", fmt.Sprintf("%+q", fmt.Sprint(cause)), "stack", string(debug.Stack()))
		// The store may still refer to the buffers, so they are not reused.
	} else {
		c.releaseInput()
	}
	c.memory.Close()
	c.visit.End(c.g.visitors, c.g.now())
	c.g.conns.unseat(c)
	c.closeSocket()
	c.debug("connection closed")
	c.g.conns.remove(c)
	c.g.goroutines.Done()
}

// refuse ends c with a line that says why.
func (c *conn) refuse(line string) {
	_ = c.socket.SetDeadline(time.Now().Add(refusalTimeout)) // or the write fails too
	if c.tls != nil && !c.tls.ConnectionState().HandshakeComplete {
		c.handshake(refusalTimeout)
	}
	if _, err := io.WriteString(c.stream(), line); err != nil {
		c.finish(drop)
	}
	c.finish(hangUp)
}

// stream is what carries the client's bytes in the clear.
func (c *conn) stream() net.Conn {
	if c.tls != nil {
		return c.tls
	}
	return c.socket
}

func (c *conn) debug(message string) {
	if c.g.log.IsDebug() {
		c.g.log.Debug(message, "connection", c.id, "client", c.remote)
	}
}

func (c *conn) warn(message string, details ...any) {
	c.listener.warn(c.g, message, append(details, "client", c.remote)...)
}

func (c *conn) ordered(orders uint32) bool { return c.orders.Load()&orders != 0 }

// wake interrupts c's wait for input, so that it looks at its orders and its
// timeouts. It is harmless at any other time.
func (c *conn) wake() {
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // fails only once closed
}

// kill interrupts whatever c waits for, and reports whether it was the first to.
// It does not close the socket, since that would wait for a running batch.
func (c *conn) kill() bool {
	if c.orders.Or(die)&die != 0 {
		return false
	}
	close(c.killed)
	_ = c.socket.SetDeadline(time.Unix(1, 0)) // fails only once closed
	return true
}

// finish sets how c ends. To drop it overrides any other way.
func (c *conn) finish(end ending) {
	if c.end == open || end == drop {
		c.end = end
	}
}

// rest prepares to wait for input, or ends c if it is not to wait.
func (c *conn) rest(unsure bool) {
	p, lasted := idle, c.clock-c.since
	if c.midway() {
		p = reading
	}
	if p == reading && p.overdue(c.tenant.settings, lasted) && c.in.small() && !c.decoding() {
		// A client that buffers its writes may pause in the middle of a small request, where
		// its buffer was full. That counts as idle, and not as a read timeout.
		p = idle
		c.shrinkInput()
	}
	if c.session.NeedsLogin() {
		if len(c.in.buf) > loginInput {
			c.refuseStranger()
			return
		}
		c.shrinkInput()
	}
	c.parkInput()
	switch between := !c.midway(); {
	case c.parted != 0:
		if c.mayClose(between && lasted >= lingerSilence) {
			c.finish(drop)
		}
		return
	case p == reading && p.overdue(c.tenant.settings, lasted):
		c.g.observer.Count(observe.ReadTimeouts)
		c.finish(hangUp)
		return
	case p.overdue(c.tenant.settings, lasted):
		c.g.observer.Count(observe.IdleKicks)
	case !c.ordered(leaveNow) && (!between || lasted < drainSilence || !c.leaving()):
		c.activity.set(p, c.since, unsure)
		return
	}
	c.part()
	c.mayClose(false)
}

// midway reports whether part of a request has arrived.
func (c *conn) midway() bool { return len(c.in.buf) > 0 || c.decoding() }

// decoding reports whether the codec is within a request that it has begun to consume.
func (c *conn) decoding() bool { return c.codec != nil && c.codec.Midway() }
