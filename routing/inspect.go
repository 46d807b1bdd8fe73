package routing

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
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
	errNotMaster = errors.New("no reply, and no longer a master")
	errBypassed  = errors.New("no reply, although another connection gets them")
)

// liveness is what a link knows of whether its connection works.
type liveness struct {
	heard    time.Duration // when bytes last came, or replies began to be owed
	used     time.Duration // when it last proved fit for a call
	sparedAt time.Duration // when the spare link last showed that the node is well
	pingDue  bool
	// While a link is doubted or has stalled it sends no calls. They wait where
	// they can still go elsewhere, or fail without an unknown outcome.
	doubted, stalled bool
	outdone          int // ticks for which the spare link has been heard more lately
	pokeIn           int // ticks until the reader is to look for a missed close

	scratch []*subBatch // the watchdog's
}

// hear takes note of a sign of life.
func (l *link) hear(now time.Duration) {
	l.node.down.Succeed()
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
func (l *link) doubt(now time.Duration) {
	if l.socket != nil && now-l.used > idleAfter && !l.doubted {
		l.doubted, l.pingDue = true, l.unanswered.len() == 0
	}
}

// lastHeard returns when a link that works had a sign of life, or else 0.
func (l *link) lastHeard() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.socket == nil || l.err != nil || l.stalled || l.retiring {
		return 0
	}
	return l.heard
}

// inspect is the watchdog's visit. It reports whether the link holds any call,
// and whether it has stalled.
func (l *link) inspect(now, spareHeard time.Duration) (busy, stalled bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pokeIn > 0 {
		if l.pokeIn--; l.pokeIn == 0 {
			l.socket.poke()
		}
	}
	quiet := now - l.heard
	owed := l.socket == nil || l.unanswered.len() > 0
	silent := owed && quiet > stallAfter+2*l.throttle.RoundTrip()
	if silent {
		l.stall(now, spareHeard)
	}
	busy = l.review(now, silent && !l.node.master.Load())
	switch {
	case !busy && l.retiring:
		l.failLocked(errRetiring)
	case l.stalled && quiet > silentAfter && !slices.ContainsFunc(l.unanswered.all(), sentCalls.owned):
		// Until then a slow node keeps its connection, so that later writes stay
		// behind those that timed out, and it is not besieged with new ones.
		l.failLocked(errNoReply)
	case !owed && quiet > idleAfter && l.node.master.Load():
		l.pingDue = true
	}
	if l.err == nil {
		l.rouse()
	}
	return busy, l.stalled
}

func (s sentCalls) owned() bool { return s.owner != nil }

// stall deals with a link that has gone silent.
func (l *link) stall(now, spareHeard time.Duration) {
	l.node.router.requestRefresh()
	l.throttle.Forget()
	l.stalled = l.socket != nil
	if !l.stalled || l.lane == spareLane || spareHeard <= l.heard {
		l.outdone = 0
		l.bypassed.Store(false)
		if l.lane == smallLane {
			l.node.down.Fail(max(l.heard, l.sparedAt), now, l.node.describe(errNoReply))
		}
		return
	}
	// The node is well. Either the connection is dead, or Redis holds back a
	// write on it, as it does under CLIENT PAUSE WRITE.
	l.sparedAt = spareHeard
	if l.outdone++; l.outdone < bypassTicks {
		return
	}
	if slices.ContainsFunc(l.unanswered.all(), func(s sentCalls) bool { return s.writes }) {
		l.bypassed.Store(true)
	} else {
		l.failLocked(errBypassed)
	}
}

// review gives back the sub-batches that are not to wait any longer, and reports
// whether there were any at all. If the node has been replaced, that includes
// all that is safe to send elsewhere.
func (l *link) review(now time.Duration, replaced bool) bool {
	all := l.scratch
	for t := range l.waiting.All() {
		if t.Value.inFlight == 0 {
			all = append(all, t.Value)
		}
	}
	for _, sent := range l.unanswered.all() {
		if s := sent.owner; s != nil && s.reviewedAt != now {
			all, s.reviewedAt = append(all, s), now
		}
	}
	for _, s := range all {
		if l.err == nil {
			l.reviewOne(s, now, replaced)
		}
	}
	l.scratch = emptied(all)
	return len(all) > 0
}

func (l *link) reviewOne(s *subBatch, now time.Duration, replaced bool) {
	b := s.batch
	if now-s.queuedAt > tick && b.Then != nil && !b.late.Swap(true) {
		signal(b.wake)
	}
	var cause error
	repeatable := !s.writes || s.inFlight == 0
	switch {
	case replaced && repeatable:
		cause = errNotMaster
	case now >= s.deadline, repeatable && l.node.down.Open(now, b.timeout) != nil:
		cause = errNoReply
	case l.bypassed.Load() && repeatable && s.readCost > 0:
		cause = errBypassed
	default:
		if s.ticket.Waiting() {
			l.shed(s, now)
		}
		return
	}
	if s == l.copying {
		// Half a command can be neither finished nor withdrawn.
		l.failLocked(fmt.Errorf("%w, in the middle of a request", cause))
	} else {
		l.takeBack(s, l.node.describe(cause))
	}
}
