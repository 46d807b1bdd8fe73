package flow

import (
	"cmp"
	"time"
)

const (
	// A window starts at firstWindow, and stays between the other two.
	minWindow   = 128 << 10
	firstWindow = 1 << 20
	maxWindow   = 4 << 20
	// queueing is how long work may stand in the network and in the server,
	// beyond two round trips. What stands there can be neither dropped nor passed.
	queueing = 50 * time.Millisecond

	// The rate is an average over up to rateSpan of being in demand. It is known
	// after minRateSpan of that, and until rateLife after the demand has ended.
	minRateSpan = 100 * time.Millisecond
	rateSpan    = time.Second
	rateLife    = time.Second
)

// Window bounds the cost that one connection has in flight, at about what it
// carries in two round trips and 50 ms. It learns that from the replies.
//
// The zero Window is ready. It is not safe for concurrent use.
type Window struct {
	inFlight  int
	limit     int
	roundTrip time.Duration // without queueing

	// While work is waiting, carried has landed within busy, up to measuredAt.
	carried    int
	busy       time.Duration
	measuredAt time.Duration
	measuring  bool
}

// Flight is what has been sent in one go.
type Flight struct {
	cost   int
	behind int // all that was in flight, itself included
	sentAt time.Duration
}

// Fits reports whether cost may be sent now. Anything fits an empty window.
func (w *Window) Fits(cost int) bool {
	return w.inFlight == 0 || w.inFlight+cost <= cmp.Or(w.limit, firstWindow)
}

// Send puts cost in flight.
func (w *Window) Send(cost int, now time.Duration) Flight {
	w.inFlight += cost
	return Flight{cost, w.inFlight, now}
}

// Land ends f, whose last reply has come. inDemand says whether work is waiting.
func (w *Window) Land(f Flight, now time.Duration, inDemand bool) {
	w.measure(f, now, inDemand && !w.Fits(w.inFlight))
	w.inFlight -= f.cost
	took := max(now-f.sentAt, time.Microsecond)
	if took < w.roundTrip || w.roundTrip == 0 {
		w.roundTrip = took
	} else if f.behind <= minWindow {
		w.roundTrip += (took - w.roundTrip) / 8
	}

	// A flight that met little shows what the connection can do at least, and
	// nothing about a large window.
	target, limit := 2*w.roundTrip+queueing, cmp.Or(w.limit, firstWindow)
	if took <= target && 2*f.behind <= limit {
		return
	}
	shown := int(min(float64(target)/float64(took), 2) * float64(f.behind))
	if took <= target {
		w.limit = min(max(limit, shown), maxWindow)
	} else if f.behind > minWindow {
		w.limit = max(min(limit, shown), minWindow)
	}
}

// measure takes the rate from landings between which the window was the limit.
func (w *Window) measure(f Flight, now time.Duration, pressed bool) {
	if w.measuring {
		w.carried += f.cost
		if w.busy += now - w.measuredAt; w.busy > rateSpan {
			w.carried, w.busy = w.carried/2, w.busy/2
		}
	} else if now-w.measuredAt > rateLife {
		w.Forget()
	}
	if w.measuring || pressed {
		w.measuredAt = now
	}
	w.measuring = pressed
}

// Forget drops the measured rate. A server that has stood still says nothing
// about how fast it is once it moves.
func (w *Window) Forget() { w.carried, w.busy, w.measuring = 0, 0, false }

// RoundTrip returns the time that a small flight takes, or 0 before the first.
func (w *Window) RoundTrip() time.Duration { return w.roundTrip }

// Takes returns the time to carry what is in flight and then cost. That is
// known only of a connection that has lately been kept full.
func (w *Window) Takes(cost int, now time.Duration) (d time.Duration, known bool) {
	if w.busy < minRateSpan || now-w.measuredAt > rateLife && !w.measuring {
		return 0, false
	}
	return time.Duration(float64(w.busy) * float64(w.inFlight+cost) / float64(max(w.carried, 1))), true
}
