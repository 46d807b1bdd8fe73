// Package link is one pipelined connection to Redis, which all callers share.
//
//	Part ─▶ queue ─▶ throttle ─▶ buffer ─▶ Redis ─▶ reader ─▶ Part
//
// # Words
//
//	exchange  some commands that travel together, and their replies
//	part      the exchanges of one caller that go to one link
//	flight    the exchanges of a part that were sent in one turn
//	throttle  the bound on what has been sent and not answered
//	flusher   whoever has the turn to write the buffer to the socket
//	lane      a server's place for a link: for small values, for large ones, or spare
//
// # Who owns what
//
// A part belongs to its link from Submit until it is done, and the link touches it
// only under its mutex. So one that is taken back, at its deadline, can be reused
// at once: its late replies are counted off and dropped. What the throttle has no
// space for waits in the queue, and leaves it in fair turns. Until then it can be
// refused unrun.
//
// Each link has a reader and a writer goroutine, although callers do the writing
// themselves while the socket takes it without waiting. A link knows nothing of
// keys or transactions, and sends nothing twice.
package link

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	bufferSize = 64 << 10
	// minRetirementAge keeps a server that stays read-only from being dialled often.
	minRetirementAge = time.Second
)

// ErrClosed is the cause of every failure once the owner of the links has closed.
var ErrClosed = errors.New("the connection to Redis is closed")

var (
	errRetiring = errors.New("connecting again")
	started     = time.Now()
)

// Now reads the monotonic clock. All instants in routing are on its scale.
func Now() time.Duration { return time.Since(started) }

// Link is one connection to a server, from its dial to its failure. send.go has
// the way of a part to Redis, receive.go the way back, and inspect.go what is done
// when either takes too long.
type Link struct {
	// mu is never held while waiting for the network.
	mu        sync.Mutex
	err       error // why the link is dead
	flushing  bool  // there is a flusher
	retiring  bool  // it takes no more parts, and dies once it is idle
	atBarrier bool  // out ends with a barrier that no write has taken yet
	dead      atomic.Bool
	bypassed  atomic.Bool // it has stalled, and its reads go to the spare link

	// out is what has yet to be written. It never moves, so that callers can append
	// to it while the flusher writes its beginning.
	out        []byte
	copying    *Part // that of the last flight, while some of it has yet to go to out
	unanswered queue[flight]
	boarding   int // the last of those, which no write has begun to take
	parser     parser
	throttle   flow.Throttle
	sentCost   int // of all flights so far
	liveness
	waiting flow.Queue[*Part]

	server *Server
	socket *socket // nil during the dial
	lane   lane
	born   time.Duration
	ctx    context.Context // its end closes the socket
	cancel context.CancelFunc
	kick   chan struct{} // makes the writer goroutine the flusher
	tracker
}

// flight is consecutive exchanges of one part, or a PING, that may have left the
// process.
type flight struct {
	flow.Flight
	owner   *Part // nil for a PING, and once the part has been taken back
	replies int   // still to come
	writes  bool
	rides   bool // it was not sent: see Part.MayRide
}

func newLink(s *Server, in lane, now time.Duration) *Link {
	l := &Link{server: s, lane: in, born: now, kick: make(chan struct{}, 1), flushing: true}
	l.heard = now
	l.ctx, l.cancel = context.WithCancel(s.ctx)
	if !s.host.Spawn(l.connect) {
		l.fail(ErrClosed)
	}
	return l
}

// connect dials, and then is the writer goroutine.
func (l *Link) connect() {
	conn, err := l.server.dial(l)
	if err != nil {
		l.fail(err)
		return
	}
	s := newSocket(conn, l.receive)
	context.AfterFunc(l.ctx, s.close)
	l.mu.Lock()
	l.socket, l.out = s, make([]byte, 0, bufferSize)
	l.hear(Now())
	l.used = l.heard
	l.mu.Unlock()
	if !l.server.host.Spawn(func() { l.fail(s.readAll()) }) {
		l.fail(ErrClosed)
		return
	}
	for l.writeAll() {
		select {
		case <-l.kick:
		case <-l.ctx.Done():
			return
		}
	}
}

// Dead reports whether the link has failed.
func (l *Link) Dead() bool { return l.dead.Load() }

// retire has the link replaced without harm to the parts on it, if it is old enough.
func (l *Link) retire(minAge time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retiring = Now()-l.born >= minAge || l.retiring
}

// fail kills the link and gives back every part.
func (l *Link) fail(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failLocked(cause)
}

func (l *Link) failLocked(cause error) {
	if l.err != nil {
		return
	}
	l.err = l.server.Describe(cause)
	l.dead.Store(true)
	l.bypassed.Store(false)
	l.cancel()
	l.dropFeed()
	l.copying, l.boarding = nil, 0
	for l.unanswered.len() > 0 {
		if p := l.unanswered.pop().owner; p != nil {
			l.takeBack(p, l.err)
		}
	}
	for l.waiting.Len() > 0 {
		l.takeBack(l.waiting.Front().Value, l.err)
	}
}

// takeBack gives up on the exchanges of p that have no reply yet.
func (l *Link) takeBack(p *Part, cause error) {
	for i, sent := 0, l.unanswered.all(); i < len(sent) && p.inFlight > 0; i++ {
		if sent[i].owner == p {
			sent[i].owner = nil
			p.inFlight--
		}
	}
	p.Lost, p.inFlight = cause, 0
	l.withhold(p, cause)
}

// withhold gives up on the exchanges of p that have not been sent. The others go on.
func (l *Link) withhold(p *Part, cause error) {
	l.waiting.Remove(&p.ticket)
	if p.Withheld, p.Urgent = cause, true; p.inFlight == 0 {
		p.release()
	}
}
