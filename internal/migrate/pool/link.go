package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/pause"
)

const (
	dialTimeout = 5 * time.Second
	redialPause = 250 * time.Millisecond
	// A link that owes replies is looked at every watchEvery. After silentAfter
	// without a byte, and once a caller has given up, its connection is replaced.
	watchEvery  = 100 * time.Millisecond
	silentAfter = 3 * time.Second
	// A connection that only owes reads is replaced after stallAfter and two round
	// trips, and they are sent again.
	stallAfter = 250 * time.Millisecond
	// A balancer forgets an idle connection without a word, and a write cannot be
	// sent again. So after idleAfter, a write waits for the reply to a probe.
	idleAfter = time.Second
	// maxWaiting bounds the parts that wait for their turn.
	maxWaiting = 1 << 16
)

var (
	errNoReply = errors.New("no reply in time")
	errSilent  = errors.New("it has stopped answering")
	errBusy    = errors.New("too many requests are waiting")
	errChanged = errors.New("its version does not have this command or flag")
	errClosed  = errors.New("it is no longer in use")
)

// link is the shared connection to one server in one dialect, which is dialled
// again whenever it is lost.
//
//	submit ─▶ waiting ─▶ send ─▶ flights ─▶ reader ─▶ settle
//	                      └────▶ out ─▶ writer
//
// A part is encoded only when the throttle has space for it, so what waits costs
// no memory and can be withdrawn. No write is ever sent twice.
type link struct {
	server  *server
	id      int // among the links of the pool
	dialect Dialect
	spelling
	start   sync.Once
	kick    chan struct{} // wakes the writer
	breaker flow.Breaker
	heard   atomic.Bool // bytes have come since the last look

	// mu is never held while waiting for the network.
	mu         sync.Mutex
	conn       *memcache.Conn // nil while not connected
	down       error          // why the last dial failed
	waiting    flow.Queue[*part]
	throttle   flow.Throttle
	flights    []*part // from head on, in the order sent
	head       int
	quietSince time.Duration
	answeredAt time.Duration // when the connection last proved to work
	greeting   time.Duration // how long it took to open
	out        outbox        // sent, and not yet taken by the writer
	probing    bool
	sent       Traffic
}

// submit queues p, or settles it at once if it stands no chance by deadline.
func (l *link) submit(p *part, group string, now, deadline time.Duration) {
	l.start.Do(l.launch)
	l.mu.Lock()
	defer l.mu.Unlock()
	refusal := l.down
	if refusal == nil {
		refusal = l.breaker.Open(now, deadline-now)
	}
	if refusal == nil && l.waiting.Len() >= maxWaiting {
		refusal = errBusy
	}
	if refusal != nil {
		l.settle(p, 0, refusal)
		return
	}
	if !l.owes() {
		l.quietSince = now
	}
	p.ticket.Value, p.group = p, group
	if l.waiting.Len() == 0 && l.maySend(p) && !l.doubts(p, now) && p.uses&^l.server.abilities() == 0 {
		l.send(p, now)
		signal(l.kick)
		return
	}
	l.waiting.Push(&p.ticket, group, p.cost)
	if l.throttle.Fits(p.cost) {
		signal(l.kick)
	} else if takes, known := l.throttle.Takes(l.waiting.Ahead(&p.ticket, p.cost)+p.cost, now); known && !p.follows && now+takes > deadline {
		l.settle(p, 0, errBusy)
	}
}

func (l *link) launch() {
	l.server.pool.tasks.Go(l.keep)
	l.server.pool.tasks.Go(l.watch)
}

func (l *link) owes() bool { return l.waiting.Len() > 0 || l.head < len(l.flights) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// settle gives p back to its caller. It needs the mutex.
func (l *link) settle(p *part, answered int, cause error) {
	if p.settled {
		return
	}
	if l.waiting.Remove(&p.ticket); p.trip == nil {
		p.settled, l.probing = true, false
		return
	}
	if p.settled, p.answered = true, answered; cause != nil {
		p.cause = fmt.Errorf("memcached %s: %w", l.server.Addr, cause)
		l.server.failures.Add(uint64(len(p.requests) - answered))
	}
	p.trip.landed()
}

// recall settles p, whose time is up, unless that has happened.
func (l *link) recall(p *part) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !p.settled {
		p.recalled = p.sent
		p.leave()
		l.settle(p, 0, errNoReply)
	}
}

// refuse fails what waits, and all that comes until the next connection.
func (l *link) refuse(cause error) (first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	first, l.down = l.down == nil, cause
	for l.waiting.Len() > 0 {
		l.settle(l.waiting.Front().Value, 0, cause)
	}
	return first
}

// keep dials, and is the writer for as long as the connection lasts.
func (l *link) keep() {
	ctx, log := l.server.ctx, l.server.pool.log
	defer l.refuse(errClosed)
	for ctx.Err() == nil {
		began := now()
		conn, err := l.open(ctx)
		if err == nil {
			err = l.serve(ctx, conn, now()-began)
			log.Debug("lost the connection to a memcached", "server", l.server.Addr, "error", err)
		} else if l.refuse(err) && ctx.Err() == nil {
			log.Warn("cannot reach a memcached", "server", l.server.Addr, "error", err)
		}
		pause.For(ctx, began+redialPause-now())
	}
}

// open asks each connection for the version, since a server may be replaced under
// its address, and an older release of the gateway did not note it.
func (l *link) open(ctx context.Context) (*memcache.Conn, error) {
	conn, err := greet(ctx, l.server.endpoint(), l.dialect, dialTimeout)
	if err != nil || !l.dialect.TellsTTL() {
		return conn, err
	}
	return conn, conn.During(ctx, func() error {
		version, err := conn.Version()
		if err == nil {
			l.server.can.Store(uint32(Identity{Version: version, Dialects: l.server.Dialects}.abilities()))
		}
		return err
	})
}

// watch reports a silent server to the breaker.
func (l *link) watch() {
	for pause.For(l.server.ctx, watchEvery) {
		l.inspect(now())
	}
}

func (l *link) inspect(at time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	dialling := l.conn == nil && l.down == nil
	if l.heard.Swap(false) || !l.owes() && !dialling || l.quietSince == 0 {
		l.quietSince = at
		l.breaker.Succeed()
		return
	}
	l.breaker.Fail(l.quietSince, at, errSilent)
	l.throttle.Forget()
	// A slow server keeps a connection that carries writes, so that later writes stay
	// behind those that timed out.
	flights, quiet := l.flights[l.head:], at-l.quietSince
	if len(flights) > 0 && (quiet > silentAfter && flights[0].recalled ||
		quiet > stallAfter+2*cmp.Or(l.throttle.RoundTrip(), l.greeting) && !slices.ContainsFunc(flights, func(p *part) bool { return !p.repeatable() })) {
		l.conn.Reset()
	}
}

// trouble returns why the server is out of reach, or nil.
func (l *link) trouble() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down != nil {
		return l.down
	}
	return l.breaker.Open(now(), time.Second)
}
