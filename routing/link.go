package routing

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	bufferSize = 64 << 10
	// maxParts bounds a link's queues, counting the parts that have timed out
	// and are still owed replies.
	maxParts = 1 << 16
	// A link that owes replies and has heard nothing for suspectAfter makes the
	// router look for a failover. After silentAfter it is given up.
	suspectAfter = 250 * time.Millisecond
	silentAfter  = 3 * time.Second
	// minRetirementAge keeps a node that stays read-only from being dialled often.
	minRetirementAge = time.Second
)

var (
	errNoReply   = errors.New("no reply in time")
	errQueueFull = errors.New("too many requests are waiting")
	errRetiring  = errors.New("connecting again")
	errNotMaster = errors.New("no reply, and no longer a master")
)

// link is one connection to a node, from its dial to its failure.
type link struct {
	node   *node
	born   time.Duration
	ctx    context.Context // its end closes the socket
	cancel context.CancelFunc
	dead   atomic.Bool
	kick   chan struct{} // makes the writer goroutine the flusher

	// There is at most one flusher at a time, and it owns out.
	out       []byte
	unwritten []byte // the end of out

	// mu is never held while waiting for the network.
	mu       sync.Mutex
	socket   *socket // nil during the dial
	err      error   // why the link is dead
	flushing bool    // there is a flusher
	retiring bool    // it takes no more parts, and dies once it is idle
	waiting  queue[*part]
	copying  *part // the last of flights, while only some of it has gone to out
	flights  queue[flight]
	parser   parser
	heard    time.Duration // when bytes last came, or the link stopped being idle
	pokeIn   int           // ticks until the reader is to look for a missed close
}

// flight is a part that may have left the process.
type flight struct {
	part    *part // nil once its caller has taken it back
	replies int   // still to come
}

func newLink(n *node, now time.Duration) *link {
	l := &link{node: n, born: now, kick: make(chan struct{}, 1), flushing: true}
	l.ctx, l.cancel = context.WithCancel(n.ctx)
	if !n.router.spawn(l.run) {
		l.fail(errClosed)
	}
	return l
}

// run dials, and then is the writer goroutine.
func (l *link) run() {
	s, err := l.node.connect(l.ctx)
	if err != nil {
		l.fail(err)
		return
	}
	context.AfterFunc(l.ctx, s.close)
	l.out = make([]byte, 0, bufferSize)
	l.mu.Lock()
	l.socket, l.heard = s, l.node.router.now()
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

// writeAll writes until nothing is waiting, and reports whether it could.
func (l *link) writeAll() bool {
	for len(l.unwritten) > 0 || l.fill() {
		if _, err := l.socket.conn.Write(l.unwritten); err != nil {
			l.fail(err)
			return false
		}
		l.unwritten = nil
	}
	return true
}

// submit queues p. If it returns true, the caller has become the flusher and
// must call flush.
func (l *link) submit(p *part) bool {
	l.node.stats.calls.Add(uint64(len(p.calls)))
	l.mu.Lock()
	defer l.mu.Unlock()
	switch held := l.held(); {
	case l.err != nil:
		p.fail(l.err, false)
		return false
	case l.retiring:
		p.fail(l.node.describe(errRetiring), false)
		return false
	case held >= maxParts:
		p.fail(l.node.describe(errQueueFull), false)
		return false
	case held == 0:
		l.heard = p.queuedAt
	}
	l.waiting.push(p)
	first := !l.flushing
	l.flushing = true
	return first
}

func (l *link) held() int { return l.waiting.len() + l.flights.len() }

// flush makes one write that cannot wait, which saves a hand-off in the common
// case, and leaves anything more to the writer goroutine.
func (l *link) flush() {
	if l.socket.raw != nil {
		if !l.fill() {
			return
		}
		l.unwritten = l.unwritten[l.socket.tryWrite(l.unwritten):]
		if len(l.unwritten) == 0 && l.resign() {
			return
		}
	}
	signal(l.kick)
}

// resign ends the flusher's turn, unless more is waiting.
func (l *link) resign() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flushing = l.copying != nil || l.waiting.len() > 0
	return !l.flushing
}

// fill moves waiting parts to the buffer, from where they count as sent. If
// there are none, it ends the flusher's turn and returns false.
func (l *link) fill() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	out, fits := l.out, true
	for fits && (l.copying != nil || l.waiting.len() > 0) {
		if l.copying == nil {
			l.copying = l.waiting.pop()
			l.flights.push(flight{l.copying, l.copying.replies})
		}
		if out, fits = l.copying.copyTo(out); fits {
			l.copying = nil
		}
	}
	l.unwritten, l.flushing = out, len(out) > 0
	return l.flushing
}

// retire has the link replaced without harm to the calls on it.
func (l *link) retire(now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retiring = now-l.born > minRetirementAge || l.retiring
}

// fail kills the link and gives back every part.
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
	l.cancel()
	l.copying = nil
	for l.flights.len() > 0 {
		if p := l.flights.pop().part; p != nil {
			p.fail(l.err, true)
		}
	}
	for l.waiting.len() > 0 {
		l.waiting.pop().fail(l.err, false)
	}
}

// inspect is the watchdog's visit. It reports whether the link holds any part.
func (l *link) inspect(now time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pokeIn > 0 {
		if l.pokeIn--; l.pokeIn == 0 {
			l.socket.poke()
		}
	}
	if l.held() == 0 {
		if l.retiring {
			l.failLocked(errRetiring)
		}
		return false
	}
	quiet := now - l.heard
	if quiet > suspectAfter {
		l.node.router.requestRefresh()
	}
	l.recall(now, quiet > suspectAfter && !l.node.master.Load())
	// A slow node keeps its connection, so that later writes stay behind those
	// that timed out, and so that it is not besieged with new ones.
	if quiet > silentAfter && l.flights.len() > 0 && l.flights.all()[0].part == nil {
		l.failLocked(errNoReply)
	}
	return true
}

// recall gives back the parts whose time is up. If the node has been replaced,
// it also gives back those that are safe to send elsewhere.
func (l *link) recall(now time.Duration, replaced bool) {
	cause := errNoReply
	if replaced {
		cause = errNotMaster
	}
	l.waiting.deleteFunc(func(p *part) bool {
		due := replaced || now >= p.batch.deadline
		if due {
			p.fail(l.node.describe(cause), false)
		}
		return due
	})
	flights := l.flights.all()
	for i := range flights {
		p := flights[i].part
		if p == nil || (now < p.batch.deadline && (p.writes || !replaced)) {
			continue
		}
		if p == l.copying {
			// Half a command can be neither finished nor withdrawn.
			l.failLocked(fmt.Errorf("%w, in the middle of a request", cause))
			return
		}
		flights[i].part = nil
		p.fail(l.node.describe(cause), true)
	}
}
