package gateway

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	// sweepInterval is the precision of the timeouts.
	sweepInterval = 100 * time.Millisecond
	// strangerPatience is the write_timeout of a client that lacks a required login.
	strangerPatience = time.Second
)

// phase is what a connection waits for.
type phase uint8

const (
	busy    phase = iota // for nothing that the sweeper bounds
	idle                 // for a request
	reading              // for the rest of a request
	writing              // for the client to take a reply
)

// timeout is how long p may last, or 0.
func (p phase) timeout(s *Settings) time.Duration {
	switch p {
	case idle:
		return s.IdleTimeout
	case reading:
		return s.ReadTimeout
	case writing:
		return s.WriteTimeout
	default:
		return 0
	}
}

func (p phase) overdue(s *Settings, lasted time.Duration) bool {
	limit := p.timeout(s)
	return limit > 0 && lasted > limit
}

// activity is a phase and the time that it began, in one word.
type activity struct{ word atomic.Int64 }

const (
	phaseMask = 3
	// unsureBit marks a wait that began after a short read. The poller reports
	// only news, so if the client's FIN came with those bytes, nothing would
	// ever wake the connection to find it.
	unsureBit = 4
	timeShift = 3
)

// set drops the low bits of since, which are nanoseconds.
func (a *activity) set(p phase, since time.Duration, unsure bool) {
	word := int64(since)>>timeShift<<timeShift | int64(p)
	if unsure {
		word |= unsureBit
	}
	a.word.Store(word)
}

func (a *activity) load() (phase, time.Duration) {
	word := a.word.Load()
	return phase(word & phaseMask), time.Duration(word)
}

func (a *activity) unsure() bool { return a.word.Load()&unsureBit != 0 }

// sweep does all that is due by the clock, until the gateway closes.
func (g *Gateway) sweep() {
	for pause.Unless(sweepInterval, g.ctx.Done()) {
		now, p := g.now(), g.policy.Load()
		g.conns.each(func(c *conn) { c.inspect(p.settingsOf(c.session.Namespace()), now) })
		g.observer.Age()
		g.runDueFlushes()
	}
}

// inspect wakes a waiting connection that may have to end. The connection
// decides for itself, since a request may be arriving at this very moment.
func (c *conn) inspect(s *Settings, now time.Duration) {
	p, since := c.activity.load()
	lasted := now - since
	switch {
	case c.lateToLogIn(s, now):
		if c.kill() {
			c.g.observer.Count(observe.LoginTimeouts)
		}
	case p == busy:
	case p == writing:
		limit := p.timeout(s)
		if c.loginFrom != 0 {
			// A client that has not logged in must not hold a reply's buffers for long.
			limit = min(cmp.Or(limit, strangerPatience), strangerPatience)
		}
		if limit > 0 && c.stalled(since, now, limit) && c.kill() {
			c.g.observer.Count(observe.WriteTimeouts)
		}
	case p.overdue(s, lasted), c.ordered(leave | leaveNow), c.activity.unsure() && lasted > sweepInterval:
		c.wake()
	}
}

// lateToLogIn reports whether c has lacked a required login for login_timeout.
// Failed logins do not restart that time. A connection that was open when logins
// became required gets all of it.
func (c *conn) lateToLogIn(s *Settings, now time.Duration) bool {
	if !s.AuthRequired || !c.seat.taken || c.session.Identity() != nil {
		c.loginFrom = 0
		return false
	}
	c.loginFrom = cmp.Or(c.loginFrom, now)
	return s.LoginTimeout > 0 && now-c.loginFrom > s.LoginTimeout
}

// uptake is what the sweeper has seen of a client that a write waits for.
type uptake struct {
	unsent        int
	looked, moved time.Duration
}

// stalled reports whether c's client has taken nothing for longer than limit, of
// a write that began at since. The write itself cannot tell: the kernel lets it go
// on only once a third of the socket's buffer is free, which can be megabytes.
func (c *conn) stalled(since, now, limit time.Duration) bool {
	u := &c.uptake
	if now-max(since, u.looked) < limit/10 {
		return false
	}
	if unsent := c.unsent(); unsent != u.unsent || u.looked < since {
		u.unsent, u.moved = unsent, now
	}
	u.looked = now
	return now-u.moved > limit
}
