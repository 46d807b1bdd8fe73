package gateway

import (
	"crypto/tls"
	"errors"
	"os"
	"runtime"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/sys"
)

// After each stretch of handshakeWork, a turn rests for handshakeRest. Handshakes
// that only handed it on would keep the scheduler from looking at the sockets.
const (
	handshakeWork = 2 * time.Millisecond
	handshakeRest = time.Millisecond
)

// handshakeTurns keeps a crowd of new connections from delaying the open ones. It
// holds the free turns, each with the time that it has worked since its last rest.
type handshakeTurns chan time.Duration

func newHandshakeTurns() handshakeTurns {
	turns := make(handshakeTurns, min(max(1, runtime.NumCPU()/4), 4))
	for range cap(turns) {
		turns <- 0
	}
	return turns
}

// handshake gives up after patience, unless that is 0, or when c is woken.
func (c *conn) handshake(patience time.Duration) {
	c.activity.set(reading, c.opened, false)
	transport := c.tls.NetConn().(*tlsTransport)
	transport.shaking = &shaking{turns: c.g.handshakes, gone: c.killed}
	if patience > 0 {
		transport.late = time.After(patience)
	}
	defer func() {
		transport.endTurn()
		transport.shaking = nil
	}()
	if err := c.tls.Handshake(); err != nil {
		c.g.observer.Count(observe.HandshakeErrors)
		if record, ok := errors.AsType[tls.RecordHeaderError](err); !ok || !c.strayProxyHeader(record.RecordHeader[:]) {
			c.g.log.Debug("TLS handshake failed", "client", c.remote, "error", observe.Quote(err.Error()))
		}
		c.finish(drop)
	}
}

// shaking is a handshake under way. It has a turn from the end of a read until
// its next read or write, so never while it waits for the client.
type shaking struct {
	turns handshakeTurns
	gone  <-chan struct{}
	late  <-chan time.Time
	since time.Time // of the turn's last rest, as if it had worked without a break
}

func (s *shaking) awaitTurn() bool {
	select {
	case worked := <-s.turns:
		s.since = time.Now().Add(-worked)
		return true
	case <-s.gone:
	case <-s.late:
	}
	return false
}

func (s *shaking) endTurn() {
	if s == nil || s.since.IsZero() {
		return
	}
	if worked := time.Since(s.since); worked < handshakeWork {
		s.turns <- worked
	} else {
		time.AfterFunc(handshakeRest, func() { s.turns <- 0 })
	}
	s.since = time.Time{}
}

// tlsTransport is the socket beneath TLS.
type tlsTransport struct {
	clientSocket
	*shaking      // nil after the handshake
	polling  bool // a Read that would wait times out, which TLS survives
	emptied  bool // the last Read was short
}

func (t *tlsTransport) Read(p []byte) (int, error) {
	if t.polling && (t.emptied || t.unread() == 0) {
		return 0, os.ErrDeadlineExceeded
	}
	t.endTurn()
	n, err := t.clientSocket.Read(p)
	t.emptied = n < len(p)
	if err == nil && t.shaking != nil && !t.awaitTurn() {
		return 0, os.ErrDeadlineExceeded
	}
	return n, err
}

func (t *tlsTransport) Write(p []byte) (int, error) {
	t.endTurn()
	return t.clientSocket.Write(p)
}

func (t *tlsTransport) unread() (n int) {
	control(t.clientSocket, func(fd uintptr) { n = sys.Unread(fd) })
	return n
}
