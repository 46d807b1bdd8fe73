package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/store"
)

// The pauses after a failed accept, which is mostly for want of descriptors.
const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = 250 * time.Millisecond
)

// listener is one address that the gateway serves.
type listener struct {
	name             string // as given to Listen, but with the port that was bound
	network, address string
	namespace        string // the only one that it serves, or "" for any
	tls              *tls.Config
	mode             fs.FileMode // of a Unix socket, unless 0

	socket  net.Listener  // nil while drained
	stopped chan struct{} // closed once socket yields no more connections
}

// home is the namespace of clients without a login.
func (l *listener) home() string { return cmp.Or(l.namespace, store.DefaultNamespace) }

// Listen binds HOST:PORT, unix:PATH or tls:HOST:PORT, and serves it in the
// background. It replaces a socket file that nobody listens on.
func (g *Gateway) Listen(addr string) (net.Addr, error) {
	at, err := address.Parse(addr)
	if err != nil {
		return nil, fmt.Errorf("listen: %w", err)
	}
	l := &listener{network: at.Network(), address: at.Bare()}
	if at.Path != "" && at.Path[0] != '@' { // An abstract socket has no file.
		l.mode = g.config.SocketMode
	}
	if at.TLS {
		if l.tls = g.config.TLS; l.tls == nil {
			return nil, fmt.Errorf("listen on %s: there is no TLS certificate", addr)
		}
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.draining.Load() {
		return nil, fmt.Errorf("listen on %s: the gateway is drained or closed", addr)
	}
	if err := l.bind(); err != nil {
		return nil, fmt.Errorf("listen on %s: %w", addr, err)
	}
	l.address = l.socket.Addr().String()
	l.name = at.Bound(l.socket.Addr()).String()
	g.listeners = append(g.listeners, l)
	p := g.policy.Load()
	g.enforce(p.Snapshot, p.directory)
	g.startAccepting(l)
	return l.socket.Addr(), nil
}

func (l *listener) bind() error {
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	if l.mode != 0 {
		// Linux then creates the file with no more than these permissions, so that
		// nobody else connects before the chmod below. macOS refuses the call.
		config.Control = func(_, _ string, raw syscall.RawConn) error {
			return raw.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), uint32(l.mode.Perm())) })
		}
	}
	socket, err := config.Listen(context.Background(), l.network, l.address)
	if l.network == "unix" && errors.Is(err, syscall.EADDRINUSE) && removeStale(l.address) {
		socket, err = config.Listen(context.Background(), l.network, l.address)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err // the callers name the address
	}
	if err == nil && l.mode != 0 {
		if err := os.Chmod(l.address, l.mode); err != nil {
			socket.Close()
			return err
		}
	}
	l.socket = socket
	return err
}

// removeStale removes the socket file of a process that has gone, and nothing else.
func removeStale(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	probe, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		probe.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED) && os.Remove(path) == nil
}

// unbind closes the listeners. Afterwards the registry can only shrink.
func (g *Gateway) unbind() {
	for _, l := range g.listeners {
		if l.socket != nil {
			l.socket.Close()
			<-l.stopped
			l.socket = nil
		}
	}
}

func (g *Gateway) startAccepting(l *listener) {
	socket, stopped := l.socket, make(chan struct{})
	l.stopped = stopped
	g.goroutines.Go(func() {
		defer close(stopped)
		g.accept(l, socket)
	})
}

func (g *Gateway) accept(l *listener, socket net.Listener) {
	var delay, quietUntil time.Duration
	for {
		accepted, err := socket.Accept()
		switch {
		case err == nil:
			delay = 0
			g.open(l, accepted.(clientSocket))
		case errors.Is(err, net.ErrClosed):
			return
		default:
			g.observer.Count(observe.AcceptPauses)
			if now := g.now(); now >= quietUntil {
				quietUntil = now + 10*time.Second
				g.log.Warn("cannot accept connections; raise the descriptor limit or lower max_connections",
					"listener", l.name, "error", err)
			}
			delay = min(max(2*delay, minAcceptPause), maxAcceptPause)
			pause(delay, g.ctx.Done())
		}
	}
}
