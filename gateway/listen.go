package gateway

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/address"
	"github.com/redcouch/redcouch/internal/pause"
)

// The pauses after a failed accept, which is mostly for want of descriptors.
const (
	minAcceptPause = 5 * time.Millisecond
	maxAcceptPause = 250 * time.Millisecond
)

// listener is one address that the gateway serves.
type listener struct {
	address.Listener             // with the port that was bound
	name             string      // its text
	mode             fs.FileMode // of a Unix socket, unless 0

	socket  net.Listener  // nil while drained
	stopped chan struct{} // closed once socket yields no more connections

	warnings rate.Sometimes
}

// warn logs at most one line in ten seconds, since any client can cause these.
func (l *listener) warn(g *Gateway, message string, details ...any) {
	l.warnings.Do(func() { g.log.Warn(message, append(details, "listener", l.name)...) })
}

// Listen binds HOST:PORT, unix:PATH or tls:HOST:PORT, and serves it in the
// background. With "proxy:" in front, each connection must begin with a PROXY
// header. With "NAMESPACE=" in front of that, only this namespace is served.
// It replaces a socket file that nobody listens on.
func (g *Gateway) Listen(addr string) (net.Addr, error) {
	at, err := address.ParseListener(addr)
	if err != nil {
		return nil, fmt.Errorf("listen: %w", err)
	}
	l := &listener{Listener: at, warnings: rate.Sometimes{Interval: 10 * time.Second}}
	if at.Path != "" && at.Path[0] != '@' { // An abstract socket has no file.
		l.mode = g.config.SocketMode
	}
	if at.TLS && g.config.TLS == nil {
		return nil, fmt.Errorf("listen on %s: there is no TLS certificate", addr)
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.draining.Load() {
		return nil, fmt.Errorf("listen on %s: the gateway is drained or closed", addr)
	}
	for _, other := range g.listeners {
		if err := at.Clash(other.Listener); err != nil {
			return nil, fmt.Errorf("listen: %w", err)
		}
	}
	if err := l.bind(); err != nil {
		return nil, fmt.Errorf("listen on %s: %w", addr, err)
	}
	l.Address = at.Bound(l.socket.Addr())
	l.name = l.String()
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
	socket, err := config.Listen(context.Background(), l.Network(), l.Bare())
	if l.Path != "" && errors.Is(err, syscall.EADDRINUSE) && removeStale(l.Path) {
		socket, err = config.Listen(context.Background(), l.Network(), l.Bare())
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err // the callers name the address
	}
	if err == nil && l.mode != 0 {
		if err := os.Chmod(l.Path, l.mode); err != nil {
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
	var delay time.Duration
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
			l.warn(g, "cannot accept connections; raise the limit on open files", "error", err)
			delay = min(max(2*delay, minAcceptPause), maxAcceptPause)
			pause.Unless(delay, g.ctx.Done())
		}
	}
}
