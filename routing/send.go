package routing

import (
	"errors"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// maxWaiting bounds the sub-batches in a link's queue.
	maxWaiting = 1 << 16
	// turnCost is how much of a sub-batch is sent before it is another's turn,
	// unless it is one call or one run.
	turnCost = 64 << 10
)

var (
	errOverloaded = errors.New("more requests are waiting than can be served in time")
	pingFrame     = []byte("*1\r\n$4\r\nPING\r\n")
)

// submit queues s. If it returns true, the caller has become the flusher and
// must call flush.
func (l *link) submit(s *subBatch) bool {
	l.node.stats.calls.Add(uint64(s.count))
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.err != nil:
		l.withhold(s, l.err)
	case l.retiring:
		l.withhold(s, l.node.describe(errRetiring))
	case l.waiting.Len() >= maxWaiting:
		l.withhold(s, l.node.overloaded)
	default:
		if s.writes {
			l.doubt(s.queuedAt)
		}
		l.waiting.Push(&s.ticket, s.batch.Group, s.turn())
		if l.waiting.Len() > 1 {
			s.dueAt = l.sentCost + l.waiting.Ahead(&s.ticket, s.stake())
			l.shed(s, s.queuedAt)
		}
		return l.claimFlush()
	}
	return false
}

// shed refuses s, which is waiting, if the calls ahead of it leave it too
// little time. It judges that once, as soon as the link's rate is known.
//
// When one link has refused its share of a batch, the client has an error
// coming. Busy links then refuse the batch's other large reads too. Otherwise
// each link might serve its shares of different batches, and none would succeed.
func (l *link) shed(s *subBatch, now time.Duration) {
	ahead := s.dueAt - l.sentCost
	if s.sent > 0 || ahead <= 0 {
		return
	}
	wait, known := l.throttle.Takes(ahead+s.stake(), now)
	if !known {
		return
	}
	hopeless := !s.judged && wait > (s.deadline-now)*3/4
	if s.judged = true; hopeless || s.batch.shed.Load() && !s.writes && s.cost > turnCost/4 {
		s.batch.shed.Store(true)
		l.withhold(s, l.node.overloaded)
	}
}

// reconsider is for a sub-batch whose sibling another link has refused.
func (l *link) reconsider(s *subBatch, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.ticket.Waiting() {
		l.shed(s, now)
	}
}

// claimFlush reports whether something can be sent and nobody is at it. Then
// the caller has become the flusher.
func (l *link) claimFlush() bool {
	if l.flushing || !l.canSend() {
		return false
	}
	l.flushing = true
	return true
}

// rouse hands anything that can be sent to the writer goroutine.
func (l *link) rouse() {
	if l.claimFlush() {
		signal(l.kick)
	}
}

func (l *link) canSend() bool { return l.copying != nil || l.pingDue || l.next() != nil }

// next returns the sub-batch whose turn it is, if its next call may go now.
func (l *link) next() *subBatch {
	if l.waiting.Len() == 0 || l.stalled || l.doubted {
		return nil
	}
	s := l.waiting.Front().Value
	if !l.throttle.Fits(l.costOf(s.calls[s.sent])) {
		return nil
	}
	return s
}

// costOf returns the cost of a run. A guess is made anew, since others may have
// learned better while this one waited.
func (l *link) costOf(head *call) int {
	if !head.guessed {
		return head.runCost
	}
	size, _ := l.node.router.sizes.Expect(head.family, head.hash)
	return head.runCost + size
}

// flush makes one write that cannot wait, which saves a hand-off in the common
// case, and leaves anything more to the writer goroutine.
func (l *link) flush() {
	if l.socket.raw != nil {
		if !l.fill() {
			return
		}
		if len(l.unwritten) > 0 {
			l.unwritten = l.unwritten[l.socket.tryWrite(append(l.socket.chunks, l.unwritten)):]
		}
		if len(l.unwritten) == 0 && l.resign() {
			return
		}
	}
	signal(l.kick)
}

// writeAll writes until nothing can be sent, and reports whether it could.
func (l *link) writeAll() bool {
	for len(l.unwritten) > 0 || l.fill() {
		if len(l.unwritten) == 0 {
			continue
		}
		if _, err := l.socket.conn.Write(l.unwritten); err != nil {
			l.fail(err)
			return false
		}
		l.unwritten = nil
	}
	return true
}

// resign ends the flusher's turn, unless more can be sent.
func (l *link) resign() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flushing = l.canSend()
	return !l.flushing
}

// fill moves waiting calls to the buffer or the socket, from where they count as
// sent. If none can go, it ends the flusher's turn and returns false.
func (l *link) fill() bool {
	now := l.node.router.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	out, fits := l.out, true
	l.keyed = false
	if l.pingDue && l.copying == nil {
		l.pingDue, out = false, append(out, pingFrame...)
		l.await(sentCalls{replies: 1}, flow.CallCost, now)
	}
	for fits && (l.copying != nil || l.takeTurn(now)) {
		if l.copying.writes {
			var sent bool
			if out, sent = l.sendDirect(out); sent {
				return true
			}
		}
		if out, fits = l.copying.copyTo(out); fits {
			l.copying = nil
		}
	}
	l.unwritten, l.flushing = out, len(out) > 0
	return l.flushing
}

// takeTurn moves the next calls from the queue to the throttle, and reports
// whether there were any.
func (l *link) takeTurn(now time.Duration) bool {
	for s := l.next(); s != nil; s = l.next() {
		cost := l.costOf(s.calls[s.sent])
		if takes, known := l.throttle.Takes(cost, now); known && now+takes > s.deadline {
			// Its reply would only be in the way, and a write's outcome unknown.
			l.withhold(s, l.node.overloaded)
			continue
		}
		sent := sentCalls{owner: s}
		for s.advance(&sent); s.sent < len(s.calls); s.advance(&sent) {
			more := cost + l.costOf(s.calls[s.sent])
			if more > turnCost || !l.throttle.Fits(more) {
				break
			}
			cost = more
		}
		sent.rides = l.ride(s)
		l.await(sent, cost, now)
		l.copying = s
		l.sentCost += cost
		s.inFlight++
		switch l.waiting.Serve(&s.ticket, cost); {
		case s.sent == len(s.calls):
			l.waiting.Remove(&s.ticket)
		case s.ticket.Left() == 0:
			l.waiting.Renew(&s.ticket, s.turn())
		}
		return true
	}
	return false
}

// await books calls as sent.
func (l *link) await(sent sentCalls, cost int, now time.Duration) {
	if l.unanswered.len() == 0 {
		l.heard = now
	}
	sent.flight = l.throttle.Send(cost, now)
	l.unanswered.push(sent)
}
