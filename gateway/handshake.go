package gateway

import (
	"crypto/tls"
	"errors"
	"runtime"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
)

// A turn that has been used for handshakeWork is held back for handshakeRest. If
// handshakes passed it on without a pause, Go's scheduler would never be idle, and so
// would rarely poll the sockets of the open connections.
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
	transport := c.transport()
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
