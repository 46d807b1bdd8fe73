package link

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// Tick is how often Inspect must be called.
	Tick = 20 * time.Millisecond
	// A link that owes replies has stalled once it has heard nothing for
	// stallAfter and two round trips. After silentAfter it is given up.
	stallAfter  = 250 * time.Millisecond
	silentAfter = 3 * time.Second
	// idleAfter is how long a link may be quiet before it is tried with a PING,
	// which also keeps firewalls from forgetting it.
	idleAfter = time.Second
	// bypassTicks is how long a stalled link gets to catch up with the spare one.
	bypassTicks = 3
)

var (
	errNoReply   = errors.New("no reply in time")
	errNotMaster = errors.New("no reply, and not a master")
	errBypassed  = errors.New("no reply, although another connection gets them")
)

// liveness is what a link knows of whether its connection works.
type liveness struct {
	heard    time.Duration // when bytes last came, or replies began to be owed
	used     time.Duration // when it last proved fit for a part
	sparedAt time.Duration // when the spare link last showed that the server is well
	pingDue  bool
	// While a link is doubted or has stalled it sends nothing. Parts wait where
	// they can still go elsewhere, or fail without an unknown outcome.
	doubted, stalled bool
	outdone          int // ticks for which the spare link has been heard more lately
	pokeIn           int // ticks until the reader is to look for a missed close

	scratch []*Part // the watchdog's
}

// hear takes note of a sign of life.
func (l *Link) hear(now time.Duration) {
	l.server.Down.Succeed()
	if l.doubted {
		l.used = now
	}
	if l.stalled {
		l.bypassed.Store(false)
	}
	l.heard, l.doubted, l.stalled, l.outdone = now, false, false, 0
}

// doubt makes a write wait for a sign of life if the link has been idle. A
// connection can die without a word, and a write cannot be sent again.
func (l *Link) doubt(now time.Duration) {
	if l.socket != nil && now-l.used > idleAfter && !l.doubted {
		l.doubted, l.pingDue = true, l.unanswered.len() == 0
	}
}

// lastHeard returns when a link that works had a sign of life, or else 0.
func (l *Link) lastHeard() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.socket == nil || l.err != nil || l.stalled || l.retiring {
		return 0
	}
	return l.heard
}

// inspect is the watchdog's visit. It reports whether the link holds any part,
// and whether it has stalled.
func (l *Link) inspect(now, spareHeard time.Duration) (busy, stalled bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pokeIn > 0 {
		if l.pokeIn--; l.pokeIn == 0 {
			l.socket.poke()
		}
	}
	quiet := now - l.heard
	owed := l.socket == nil || l.unanswered.len() > l.boarding
	silent := owed && quiet > stallAfter+2*l.throttle.RoundTrip()
	if silent {
		l.stall(now, spareHeard)
	}
	busy = l.review(now, silent && !l.server.Master.Load())
	switch {
	case !busy && l.retiring:
		l.failLocked(errRetiring)
	case l.stalled && quiet > silentAfter && !slices.ContainsFunc(l.unanswered.all(), flight.owned):
		// The connection is given up only once no caller waits for a reply on it. Keeping it
		// that long holds later writes behind those that timed out, and spares a slow server a
		// flood of new connections.
		l.failLocked(errNoReply)
	case !owed && quiet > idleAfter && l.server.Master.Load():
		l.pingDue = true
	}
	l.rouse()
	return busy, l.stalled
}

func (f flight) owned() bool { return f.owner != nil }

// stall deals with a link that has gone silent.
func (l *Link) stall(now, spareHeard time.Duration) {
	l.server.host.Suspect()
	l.throttle.Forget()
	l.stalled = l.socket != nil
	if !l.stalled || l.lane == spareLane || spareHeard <= l.heard {
		l.outdone = 0
		l.bypassed.Store(false)
		if l.lane == smallLane {
			l.server.Down.Fail(max(l.heard, l.sparedAt), now, l.server.Describe(errNoReply))
		}
		return
	}
	// The server is well. Either the connection is dead, or Redis holds back a
	// write on it, as it does under CLIENT PAUSE WRITE.
	l.sparedAt = spareHeard
	if l.outdone++; l.outdone < bypassTicks {
		return
	}
	if slices.ContainsFunc(l.unanswered.all(), func(f flight) bool { return f.writes }) {
		l.bypassed.Store(true)
	} else {
		l.failLocked(errBypassed)
	}
}

// review gives back the parts that are not to wait any longer, and reports
// whether there were any at all. If the server has been replaced, that includes
// all that is safe to send elsewhere.
func (l *Link) review(now time.Duration, replaced bool) bool {
	all := l.scratch
	for t := range l.waiting.All() {
		if t.Value.inFlight == 0 {
			all = append(all, t.Value)
		}
	}
	for _, sent := range l.unanswered.all() {
		if p := sent.owner; p != nil && p.reviewedAt != now {
			all, p.reviewedAt = append(all, p), now
		}
	}
	for _, p := range all {
		if l.err == nil {
			l.reviewOne(p, now, replaced)
		}
	}
	l.scratch = emptied(all)
	return len(all) > 0
}

func (l *Link) reviewOne(p *Part, now time.Duration, replaced bool) {
	c := p.caller
	if now-p.queuedAt > Tick && !c.late.Swap(true) {
		Signal(c.wake)
	}
	var cause error
	repeatable := !p.writes || p.inFlight == 0
	switch {
	case replaced && repeatable:
		cause = errNotMaster
	case now >= p.Deadline, repeatable && l.server.Down.Open(now, c.Timeout) != nil:
		cause = errNoReply
	case l.bypassed.Load() && repeatable && p.readCost > 0:
		cause = errBypassed
	default:
		if p.ticket.Waiting() {
			l.shed(p, now)
		}
		return
	}
	if p == l.copying {
		// Half a command can be neither finished nor withdrawn.
		l.failLocked(fmt.Errorf("%w, in the middle of a request", cause))
	} else {
		l.takeBack(p, l.server.Describe(cause))
	}
}
