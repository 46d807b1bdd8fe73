package link

import (
	"errors"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// maxWaiting bounds the parts in a link's queue.
	maxWaiting = 1 << 16
	// turnCost is how much of a part is sent before it is another's turn, unless it
	// is one exchange.
	turnCost  = 64 << 10
	pingFrame = "*1\r\n$4\r\nPING\r\n"
)

// The reasons for which a link withholds exchanges that it could send.
var (
	ErrOverloaded = errors.New("more requests are waiting than can be served in time")
	ErrOutdated   = errors.New("the server has changed since the request was made")
)

// Submit gives p to its link. If it returns true, Flush must follow.
func (p *Part) Submit() bool {
	l := p.Link
	l.server.Calls.Add(uint64(p.Calls))
	l.mu.Lock()
	switch {
	case l.err != nil:
		l.withhold(p, l.err)
	case l.retiring:
		l.withhold(p, l.server.Describe(errRetiring))
	case l.waiting.Len() >= maxWaiting:
		l.withhold(p, l.server.overloaded)
	default:
		l.admit(p)
	}
	p.mustFlush = l.claimFlush()
	l.mu.Unlock()
	return p.mustFlush
}

// admit sends as much of p as may go now, and queues the rest.
func (l *Link) admit(p *Part) {
	if p.writes {
		l.doubt(p.queuedAt)
	}
	if l.waiting.Len() == 0 && l.copying == nil && len(l.out) < cap(l.out) && l.hasSpaceFor(p) {
		// A long argument is left to the flusher, which may not need to copy it.
		if l.send(p, p.queuedAt); l.copying != nil && len(p.Long) == 0 {
			l.copyOut()
		}
		if p.Sent == len(p.Exchanges) || p.Withheld != nil {
			return
		}
	}
	l.waiting.Push(&p.ticket, p.caller.Group, p.turn())
	if l.waiting.Len() > 1 {
		p.dueAt = l.sentCost + l.waiting.Ahead(&p.ticket, p.stake())
		l.shed(p, p.queuedAt)
	}
}

// shed refuses p, which is waiting, if the parts ahead of it leave it too little
// time. It judges that once, as soon as the link's rate is known. Reads get a margin,
// since one that is late wastes what other links have fetched for it. A write wastes
// nothing by waiting, so it is refused only if no error in the rate could save it.
//
// When one link has refused its part of a batch, the client has an error coming.
// Busy links then refuse the batch's other reads too. Otherwise each link might
// serve its parts of different batches, and none would succeed.
func (l *Link) shed(p *Part, now time.Duration) {
	c, ahead := p.caller, p.dueAt-l.sentCost
	if p.Sent > 0 || ahead <= 0 || c.Begun {
		return
	}
	wait, known := l.throttle.Takes(ahead+p.stake(), now)
	if !known {
		return
	}
	limit := (p.Deadline - now) * 3 / 4
	if p.readCost == 0 {
		limit = (p.Deadline - now) * 3
	}
	hopeless := !p.judged && wait > limit
	if p.judged = true; hopeless || c.shed.Load() && !p.writes && (!c.Pipelined || p.cost > turnCost/4) {
		c.shed.Store(true)
		l.withhold(p, l.server.overloaded)
	}
}

// Reconsider must be called once all of a batch's parts are submitted. If a link has
// refused one of them, it gives p's link the chance to refuse p too.
func (p *Part) Reconsider() {
	if l := p.Link; p.caller.shed.Load() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if p.ticket.Waiting() {
			l.shed(p, p.queuedAt)
		}
	}
}

// claimFlush makes the caller the flusher if there is something to send and no flusher
// yet, and reports whether it did.
func (l *Link) claimFlush() bool {
	if l.flushing || l.err != nil || len(l.out) == 0 && l.copying == nil && !l.pingDue && l.next() == nil {
		return false
	}
	l.flushing = true
	return true
}

// rouse hands anything that can be sent to the writer goroutine.
func (l *Link) rouse() {
	if l.claimFlush() {
		Signal(l.kick)
	}
}

// next returns the waiting part whose turn it is, if its next exchange may go now.
func (l *Link) next() *Part {
	if l.waiting.Len() == 0 || !l.hasSpaceFor(l.waiting.Front().Value) {
		return nil
	}
	return l.waiting.Front().Value
}

func (l *Link) hasSpaceFor(p *Part) bool {
	return !l.stalled && !l.doubted && l.throttle.Fits(l.costOf(&p.Exchanges[p.Sent]))
}

// costOf returns the cost of x. It estimates a guessed reply again, since other replies
// may have shown the size while x waited.
func (l *Link) costOf(x *Exchange) int {
	if !x.Guessed {
		return int(x.Cost)
	}
	size, _ := l.server.sizes.Expect(x.Family, x.Hash)
	return int(x.Cost) + size
}

// send makes a flight of the next exchanges of p, which then count as sent, or else
// withholds them. It returns the flight's cost.
func (l *Link) send(p *Part, now time.Duration) (cost int) {
	cost = l.costOf(&p.Exchanges[p.Sent])
	if takes, known := l.throttle.Takes(cost, now); known && now+takes > p.Deadline {
		// It cannot be answered in time. A late reply would delay others, and a late write
		// would have an unknown outcome.
		p.caller.shed.Store(true)
		l.withhold(p, l.server.overloaded)
		return 0
	}
	if p.Era != 0 && p.Era < l.server.Era.Load() {
		l.withhold(p, ErrOutdated)
		return 0
	}
	f := flight{owner: p, rides: p.MayRide && l.atBarrier}
	if p.Sent == 0 && !p.guessed && p.cost <= turnCost && l.throttle.Fits(p.cost) {
		cost, f.replies, f.writes = p.cost, p.replies, p.writes
		p.Sent, p.cost = len(p.Exchanges), 0
	} else {
		cost = l.choose(p, &f, cost)
	}
	if l.atBarrier = p.Barrier; !f.rides {
		l.copying = p
	}
	l.await(f, cost, now)
	l.sentCost += cost
	p.inFlight++
	return cost
}

// choose gives f the next exchange of p, which has the given cost, and as many more
// as make one turn.
func (l *Link) choose(p *Part, f *flight, cost int) int {
	for {
		x := &p.Exchanges[p.Sent]
		p.cost -= int(x.Cost)
		f.replies += int(x.Replies)
		f.writes = f.writes || x.Writes
		if p.Sent++; p.Sent == len(p.Exchanges) {
			return cost
		}
		more := cost + l.costOf(&p.Exchanges[p.Sent])
		if more > turnCost || !l.throttle.Fits(more) {
			return cost
		}
		cost = more
	}
}

func (l *Link) await(f flight, cost int, now time.Duration) {
	f.Flight = l.throttle.Send(cost, now)
	l.unanswered.push(f)
	l.boarding++
}

// depart sets the sending time of the flights in the next write to now. In a busy process
// the flusher can run late, and that wait must not count as Redis being slow.
func (l *Link) depart() {
	if l.boarding == 0 {
		return
	}
	now, flights := Now(), l.unanswered.all()
	if l.boarding >= len(flights) {
		l.heard = now
	}
	for i := max(len(flights)-l.boarding, 0); i < len(flights); i++ {
		flights[i].Depart(now)
	}
	l.boarding = 0
}

// takeTurn sends for the waiting part whose turn it is, and reports whether there
// was one.
func (l *Link) takeTurn() bool {
	p := l.next()
	if p == nil {
		return false
	}
	cost := l.send(p, Now())
	if cost == 0 {
		return true
	}
	switch l.waiting.Serve(&p.ticket, cost); {
	case p.Sent == len(p.Exchanges):
		l.waiting.Remove(&p.ticket)
	case p.ticket.Left() == 0:
		l.waiting.Renew(&p.ticket, p.turn())
	}
	return true
}

// copyOut reports whether the last flight has gone to the buffer whole.
func (l *Link) copyOut() (whole bool) {
	if l.out, whole = l.copying.copyTo(l.out); whole {
		l.copying = nil
	}
	return whole
}

// Flush makes one write that cannot wait, if Submit has asked for it. That saves a
// hand-off in the common case. It leaves anything more to the writer goroutine.
func (p *Part) Flush() {
	if !p.mustFlush {
		return
	}
	l, more := p.Link, true
	if l.socket.raw != nil {
		var out []byte
		if out, more = l.refill(0); len(out) > 0 {
			_, more = l.refill(l.socket.tryWrite(append(l.socket.chunks, out)))
		}
	}
	if more {
		Signal(l.kick)
	}
}

// writeAll writes until nothing can be sent, and reports whether it could.
func (l *Link) writeAll() bool {
	for out, more := l.refill(0); more; out, more = l.refill(len(out)) {
		if len(out) == 0 {
			continue
		}
		if _, err := l.socket.conn.Write(out); err != nil {
			l.fail(err)
			return false
		}
	}
	return true
}

// refill drops the bytes that the flusher has written, and returns those to write
// next. If nothing more can go, it ends the flusher's turn.
func (l *Link) refill(written int) (out []byte, more bool) {
	l.mu.Lock()
	l.out = l.out[:copy(l.out, l.out[written:])]
	if l.pingDue && l.copying == nil && len(l.out)+len(pingFrame) <= cap(l.out) {
		l.pingDue, l.atBarrier, l.out = false, false, append(l.out, pingFrame...)
		l.await(flight{replies: 1}, flow.CallCost, Now())
	}
	for l.copying != nil || len(l.out) < cap(l.out) && l.takeTurn() {
		if l.copying == nil {
			continue
		}
		if more = l.sendDirect(); more || !l.copyOut() {
			break
		}
	}
	l.depart()
	more = l.err == nil && (more || len(l.out) > 0 || l.pingDue)
	out, l.flushing, l.atBarrier = l.out, more, false
	l.mu.Unlock()
	if !more {
		return nil, false
	}
	return out, true
}
