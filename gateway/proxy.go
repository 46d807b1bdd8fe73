package gateway

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/pires/go-proxyproto"

	"github.com/redcouch/redcouch/gateway/internal/observe"
)

// readProxyHeader learns who the client is from the balancer in front of it. It
// reports whether c keeps its seat, if it had one.
func (c *conn) readProxyHeader() (seated bool) {
	c.activity.set(reading, c.opened, false)
	from := peeker{socket: c.socket}
	in := bufio.NewReaderSize(&from, 512)
	header, err := proxyproto.Read(in)
	if err == nil {
		from.peeked -= in.Buffered()
		err = from.consume()
	}
	if err != nil {
		if from.heard { // A balancer's check may connect and leave.
			c.warn("a connection to a proxy: listener had no valid PROXY header; have the balancer send one, or give direct clients another listener",
				"error", observe.Quote(err.Error()))
		}
		c.finish(drop)
		return true
	}
	remote := c.socket.RemoteAddr()
	if source, destination, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		remote, c.dialled = source, destination
	}
	outcome := c.g.conns.introduce(c, remote, c.policy.Settings.MaxConnectionsPerIP)
	if outcome == observe.RefusedPerIP {
		c.g.observer.Count(outcome)
	}
	return outcome == observe.Accepted
}

// peeker leaves what it last read in the socket, since the bytes behind a header
// are for another reader. Whoever asks for more has used all that came before.
type peeker struct {
	socket clientSocket
	peeked int
	heard  bool
}

func (p *peeker) Read(b []byte) (int, error) {
	raw, err := p.socket.SyscallConn()
	if err := errors.Join(err, p.consume()); err != nil {
		return 0, err
	}
	var n int
	waited := raw.Read(func(fd uintptr) bool {
		n, _, err = syscall.Recvfrom(int(fd), b, syscall.MSG_PEEK)
		return !errors.Is(err, syscall.EAGAIN)
	})
	if waited != nil || err != nil || n == 0 {
		return 0, errors.Join(waited, err, io.ErrUnexpectedEOF)
	}
	p.peeked, p.heard = n, true
	return n, nil
}

func (p *peeker) consume() error {
	_, err := io.ReadFull(p.socket, make([]byte, p.peeked))
	p.peeked = 0
	return err
}

// strayProxyHeader reports whether a connection's first bytes begin a PROXY
// header, which only a proxy: listener believes.
func (c *conn) strayProxyHeader(first []byte) bool {
	if !bytes.HasPrefix(first, proxyproto.SIGV1) && !bytes.HasPrefix(first, proxyproto.SIGV2[:len(proxyproto.SIGV1)]) {
		return false
	}
	fit := c.listener.Listener
	fit.Proxy = true
	c.warn("a connection began with a PROXY header; turn the balancer's PROXY protocol off, or use --listen " + fit.String())
	return true
}

// reached is the address that the client connected to.
func (c *conn) reached() net.Addr {
	if c.dialled != nil {
		return c.dialled
	}
	return c.socket.LocalAddr()
}
