package routing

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
	// minRetirementAge keeps a node that stays read-only from being dialled often.
	minRetirementAge = time.Second
)

var errRetiring = errors.New("connecting again")

// link is one connection to a node, from its dial to its failure. send.go has
// the way of a call to Redis, receive.go the way back, and inspect.go what is
// done when either takes too long.
type link struct {
	node     *node
	lane     lane
	born     time.Duration
	ctx      context.Context // its end closes the socket
	cancel   context.CancelFunc
	dead     atomic.Bool
	bypassed atomic.Bool   // it has stalled, and its reads go to the spare link
	kick     chan struct{} // makes the writer goroutine the flusher

	// There is at most one flusher at a time, and it owns out.
	out       []byte
	unwritten []byte // the end of out

	// mu is never held while waiting for the network.
	mu       sync.Mutex
	socket   *socket // nil during the dial
	err      error   // why the link is dead
	flushing bool    // there is a flusher
	retiring bool    // it takes no more calls, and dies once it is idle

	waiting    flow.Queue[*subBatch]
	throttle   flow.Throttle
	sentCost   int       // of all that has left waiting for Redis
	copying    *subBatch // that of the last of unanswered, while some has yet to go to out
	unanswered queue[sentCalls]
	parser     parser

	liveness
	tracker
}

// sentCalls are consecutive calls of one sub-batch, or a PING, that may have
// left the process.
type sentCalls struct {
	owner   *subBatch // nil for a PING, and once the caller has taken it back
	replies int       // still to come
	writes  bool
	rides   bool // it is a barrier that was not sent: see ride
	flight  flow.Flight
}

func newLink(n *node, in lane, now time.Duration) *link {
	l := &link{node: n, lane: in, born: now, kick: make(chan struct{}, 1), flushing: true}
	l.heard = now
	l.ctx, l.cancel = context.WithCancel(n.ctx)
	if !n.router.spawn(l.run) {
		l.fail(errClosed)
	}
	return l
}

// run dials, and then is the writer goroutine.
func (l *link) run() {
	s, err := l.node.connect(l)
	if err != nil {
		l.fail(err)
		return
	}
	context.AfterFunc(l.ctx, s.close)
	l.out = make([]byte, 0, bufferSize)
	l.mu.Lock()
	l.socket = s
	l.hear(l.node.router.now())
	l.used = l.heard
	l.mu.Unlock()
	if !l.node.router.spawn(func() { l.fail(s.readAll(l.receive)) }) {
		l.fail(errClosed)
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

// retire has the link replaced without harm to the calls on it.
func (l *link) retire(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retiring = now-l.born > minRetirementAge || l.retiring
}

// fail kills the link and gives back every sub-batch.
func (l *link) fail(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failLocked(cause)
}

func (l *link) failLocked(cause error) {
	if l.err != nil {
		return
	}
	l.err = l.node.describe(cause)
	l.dead.Store(true)
	l.bypassed.Store(false)
	l.cancel()
	l.feed.Load().Drop()
	l.copying = nil
	for l.unanswered.len() > 0 {
		if s := l.unanswered.pop().owner; s != nil {
			l.takeBack(s, l.err)
		}
	}
	for l.waiting.Len() > 0 {
		l.takeBack(l.waiting.Front().Value, l.err)
	}
}

// takeBack ends the calls of s that have no reply yet, and releases s.
func (l *link) takeBack(s *subBatch, cause error) {
	l.waiting.Remove(&s.ticket)
	for i, sent := 0, l.unanswered.all(); i < len(sent) && s.inFlight > 0; i++ {
		if sent[i].owner == s {
			sent[i].owner = nil
			s.inFlight--
		}
	}
	s.failSent(cause)
	s.failUnsent(cause)
	s.release()
}

// withhold ends the calls of s that have not been sent. The others go on.
func (l *link) withhold(s *subBatch, cause error) {
	l.waiting.Remove(&s.ticket)
	if s.failUnsent(cause); s.inFlight == 0 {
		s.release()
	}
}
