package link

import (
	"errors"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/must"
)

// busy is a full link that has carried 10 MB a second until now.
type busy struct {
	offline
	now time.Duration
}

func newBusy() busy {
	const megabyte = 1_000_000
	l := busy{offline: newOffline()}
	for range 5 {
		f := l.throttle.Send(megabyte, l.now)
		l.now += 100 * time.Millisecond
		l.throttle.Land(f, l.now, true)
	}
	l.throttle.Send(5*megabyte, l.now)
	return l
}

// offer submits one exchange of 10 kB, which has two seconds.
func (l busy) offer(c *Caller, writes bool) *Part {
	p := new(Part)
	c.Begin()
	p.Open(c, l.Link, l.now, l.now+2*time.Second)
	x := p.Begin()
	x.Cost, x.Replies, x.Writes = 10_000, 1, writes
	p.End(x)
	c.Expect(1)
	p.Submit()
	return p
}

// fill offers parts until one is refused, and returns how many wait.
func (l busy) fill(writes bool) int {
	for refused := false; !refused; {
		refused = l.offer(new(Caller), writes).Done()
	}
	return l.waiting.Len()
}

func TestWhatAFullLinkRefuses(t *testing.T) {
	l := newBusy()
	// With what is in flight, these take three quarters of their time.
	must.Equal(t, l.fill(false), 1000)

	begun := l.offer(&Caller{Begun: true}, false)
	must.Equal(t, l.waiting.Front().Value, begun)

	// All writes that can finish in time are let wait, and more in case the link speeds up.
	must.Equal(t, l.fill(true), 5500)
}

func TestARefusedRequestIsDroppedByOtherBusyLinks(t *testing.T) {
	full, other := newBusy(), newBusy()
	full.fill(false)
	other.offer(new(Caller), false)
	for _, pipelined := range []bool{false, true} {
		c := &Caller{Pipelined: pipelined}
		sibling := other.offer(c, false)
		must.Equal(t, errors.Is(full.offer(c, false).Withheld, ErrOverloaded), true)
		sibling.Reconsider()
		// In a pipeline they are separate requests.
		must.Equal(t, sibling.Done(), !pipelined)
	}
}
