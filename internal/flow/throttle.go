package flow

import (
	"cmp"
	"time"
)

const (
	// The limit starts at firstLimit, and stays between the other two.
	minLimit   = 128 << 10
	firstLimit = 1 << 20
	maxLimit   = 4 << 20
	// queueing is how long work may stand in the network and in the server,
	// beyond two round trips. What stands there can be neither dropped nor passed.
	queueing = 50 * time.Millisecond

	// The rate is measured only while work is waiting, and is an average over up to rateSpan
	// of such time. It counts as known after minRateSpan, and is forgotten rateLife after
	// the waiting has ended.
	minRateSpan = 100 * time.Millisecond
	rateSpan    = time.Second
	rateLife    = time.Second
)

// Throttle bounds the cost that one connection has in flight, at about what it
// carries in two round trips and 50 ms. It learns that from the replies.
//
// The zero Throttle is ready. It is not safe for concurrent use.
type Throttle struct {
	inFlight  int
	limit     int
	roundTrip time.Duration // without queueing

	// The rate is carried divided by busy: the cost that was answered while work was
	// waiting, and the time that this took, up to measuredAt.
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

// Fits reports whether cost may be sent now. Anything fits while nothing is in flight.
func (t *Throttle) Fits(cost int) bool {
	return t.inFlight == 0 || t.inFlight+cost <= cmp.Or(t.limit, firstLimit)
}

// Send puts cost in flight.
func (t *Throttle) Send(cost int, now time.Duration) Flight {
	t.inFlight += cost
	return Flight{cost, t.inFlight, now}
}

// Depart says that f has left only at now.
func (f *Flight) Depart(now time.Duration) { f.sentAt = now }

// Land ends f, whose last reply has come. inDemand says whether work is waiting.
func (t *Throttle) Land(f Flight, now time.Duration, inDemand bool) {
	t.measure(f, now, inDemand && !t.Fits(t.inFlight))
	t.inFlight -= f.cost
	took := max(now-f.sentAt, time.Microsecond)
	if took < t.roundTrip || t.roundTrip == 0 {
		t.roundTrip = took
	} else if f.behind <= minLimit {
		t.roundTrip += (took - t.roundTrip) / 8
	}

	// A quick flight with little ahead of it does not test the limit, so it leaves the limit
	// as it is.
	target, limit := 2*t.roundTrip+queueing, cmp.Or(t.limit, firstLimit)
	if took <= target && 2*f.behind <= limit {
		return
	}
	shown := int(min(float64(target)/float64(took), 2) * float64(f.behind))
	if took <= target {
		t.limit = min(max(limit, shown), maxLimit)
	} else if f.behind > minLimit {
		t.limit = max(min(limit, shown), minLimit)
	}
}

// measure adds f to the rate, if the throttle has held work back since the last flight
// ended. At other times the connection is not full, and would seem slower than it is.
func (t *Throttle) measure(f Flight, now time.Duration, pressed bool) {
	if t.measuring {
		t.carried += f.cost
		if t.busy += now - t.measuredAt; t.busy > rateSpan {
			t.carried, t.busy = t.carried/2, t.busy/2
		}
	} else if now-t.measuredAt > rateLife {
		t.Forget()
	}
	if t.measuring || pressed {
		t.measuredAt = now
	}
	t.measuring = pressed
}

// Forget drops the measured rate. A server that has stood still says nothing
// about how fast it is once it moves.
func (t *Throttle) Forget() { t.carried, t.busy, t.measuring = 0, 0, false }

// RoundTrip returns the time that a small flight takes, or 0 before the first.
func (t *Throttle) RoundTrip() time.Duration { return t.roundTrip }

// Takes returns the time to carry what is in flight and then cost. That is
// known only of a connection that has lately been kept full.
func (t *Throttle) Takes(cost int, now time.Duration) (d time.Duration, known bool) {
	if t.busy < minRateSpan || now-t.measuredAt > rateLife && !t.measuring {
		return 0, false
	}
	return time.Duration(float64(t.busy) * float64(t.inFlight+cost) / float64(max(t.carried, 1))), true
}
