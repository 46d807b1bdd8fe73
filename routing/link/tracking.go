package link

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// A link that could not begin to track tries again after trackAfter, or after
	// examineAfter if its server was found unfit.
	trackAfter   = time.Second
	examineAfter = 30 * time.Second
	asideTimeout = 2 * time.Second
)

// ErrRideFailed is the reply to an exchange that was not sent: see Part.MayRide.
const ErrRideFailed = ServerError("the barrier that stood in for this one has failed")

// Feed takes the invalidations that one link delivers. Its methods must not wait.
type Feed interface {
	// Receive applies the push message that data begins with, and returns its length.
	// That is 0 if it has not all arrived.
	Receive(data []byte) (used int, err error)
	// Witness takes the reply to a barrier, before any caller learns of it.
	Witness(reply []Value)
	// Drop says that invalidations may have been lost.
	Drop()
	// Drops counts the calls of Drop.
	Drops() uint32
}

// tracker is a link's part in a near cache. A link speaks RESP2 until it is first
// asked for its feed, so a cache that is off changes nothing on the wire.
type tracker struct {
	receiver atomic.Pointer[Feed] // set before Redis may push
	feed     atomic.Pointer[Feed] // the same, once Redis tracks
	trackAt  atomic.Int64         // the earliest time of the next try
}

// Feed returns the link's feed. If it has none yet, it sees to getting one.
func (l *Link) Feed(now time.Duration) Feed {
	if feed := l.feed.Load(); feed != nil {
		return *feed
	}
	at := l.trackAt.Load()
	if l.lane != spareLane && now >= time.Duration(at) && l.trackAt.CompareAndSwap(at, int64(now+examineAfter)) {
		l.server.host.Spawn(l.track)
	}
	return nil
}

// LinkOf returns the link that delivers feed, or nil if none of s does so promptly.
func (s *Server) LinkOf(feed Feed) *Link {
	for l := range s.Links() {
		if own := l.feed.Load(); own != nil && *own == feed && !l.bypassed.Load() {
			return l
		}
	}
	return nil
}

// DropFeeds tells the feed of every link that invalidations may have been lost.
func (s *Server) DropFeeds() {
	for l := range s.Links() {
		l.dropFeed()
	}
}

func (l *Link) dropFeed() {
	if feed := l.feed.Load(); feed != nil {
		(*feed).Drop()
	}
}

func (l *Link) track() {
	s := l.server
	feed, problem, err := s.host.Examine(l.ctx)
	if problem != "" {
		if !s.untracked.Swap(true) {
			s.log.Warn("serving a Redis node without the near cache", "node", s.Addr, "reason", problem)
		}
		return
	}
	if err == nil {
		l.receiver.CompareAndSwap(nil, &feed)
		err = l.Aside("HELLO", "3")
	}
	if err == nil {
		// NOLOOP would also silence the notices of keys that Redis stops tracking.
		err = l.Aside("CLIENT", "TRACKING", "ON", "OPTIN")
	}
	if err != nil {
		s.log.Debug("cannot begin to track keys for the near cache", "node", s.Addr, "error", err)
		l.trackAt.Store(int64(Now() + trackAfter))
		return
	}
	s.untracked.Store(false)
	l.feed.Store(l.receiver.Load())
}

// witness shows the feed the reply to p, if p is a barrier. It is called after the last
// reply to each flight that was sent.
func (l *Link) witness(p *Part) {
	if p == nil {
		l.parser.failed = true // Its reply was dropped, so no barrier can ride on it.
	} else if p.Barrier {
		(*l.receiver.Load()).Witness(p.Values(0))
	}
}

func (l *Link) receivePush(data []byte) (used int, err error) {
	feed := l.receiver.Load()
	if feed == nil {
		return 0, errUnasked
	}
	return (*feed).Receive(data)
}

// Aside runs one command without a key, such as AUTH, on l. It takes its turn among
// the parts.
func (l *Link) Aside(words ...string) error {
	c, p, now := &Caller{Timeout: asideTimeout}, new(Part), Now()
	c.Begin()
	p.Open(c, l, now, c.DeadlineFrom(now))
	p.Out = AppendHeader(nil, '*', len(words))
	for _, word := range words {
		p.Out = AppendBulk(p.Out, word)
	}
	x := p.Begin()
	x.Cost, x.Replies, x.Writes = flow.CallCost, 1, true
	p.End(x)
	c.Expect(1)
	p.Submit()
	for p.Flush(); !p.Done(); {
		<-c.Woken()
	}
	if p.Answered == 0 {
		return cmp.Or(p.Lost, p.Withheld)
	}
	if values := p.Values(0); len(values) > 0 && values[0].Kind == Error {
		return ServerError(values[0].Bytes)
	}
	return nil
}
