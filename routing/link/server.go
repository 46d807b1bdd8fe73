package link

import (
	"context"
	"fmt"
	"iter"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// LargeCost is the cost above which an exchange travels in the large lane.
	LargeCost = 128 << 10
	// redialAfter is the least time between two dials of one lane. A master that
	// no part asks for is dialled after probeAfter.
	redialAfter = 100 * time.Millisecond
	probeAfter  = 500 * time.Millisecond
)

type lane int

const (
	smallLane lane = iota
	largeLane      // so that small requests do not queue behind large ones
	// spareLane is dialled while another link has stalled. If it works, the fault
	// is that link's and not the server's, and it takes over the reads.
	spareLane
	lanes
)

// Host is what the links to one server need of their owner.
type Host interface {
	// Dial returns a connection that has logged in.
	Dial(context.Context) (net.Conn, error)
	// Examine returns a feed for a link that is to track keys, or else the reason why
	// the server is unfit for that. An error means that nothing is known yet.
	Examine(context.Context) (feed Feed, problem string, err error)
	// Spawn runs f in a goroutine, unless the owner is closing.
	Spawn(f func()) bool
	// Suspect says that the server may have been replaced. It must not wait.
	Suspect()
}

// Server is the links to one Redis server. It is safe for concurrent use.
type Server struct {
	lanes [lanes]atomic.Pointer[Link]
	Down  flow.Breaker // it cannot be reached, or is silent
	// Master says that the server is a master. A link to it is then kept open, and reads
	// wait for it while it is silent.
	Master      atomic.Bool
	Unreachable atomic.Bool   // the last dial failed
	Era         atomic.Uint32 // see Part.Era
	Calls       atomic.Uint64
	Latency     Latencies

	Addr       string
	ctx        context.Context
	host       Host
	sizes      *flow.Sizes
	log        hclog.Logger
	overloaded error       // made once, since it is needed when time is short
	untracked  atomic.Bool // it was found unfit for tracking
	mu         sync.Mutex  // held to replace a link
}

// Init readies s, whose links then live until ctx ends.
func (s *Server) Init(ctx context.Context, addr string, host Host, sizes *flow.Sizes, log hclog.Logger) {
	s.ctx, s.Addr, s.host, s.sizes, s.log = ctx, addr, host, sizes, log
	s.overloaded = s.Describe(ErrOverloaded)
}

// Describe adds the server's address to cause.
func (s *Server) Describe(cause error) error { return fmt.Errorf("redis %s: %w", s.Addr, cause) }

// LinkFor returns the link for an exchange. usual is true if the caller may use the same
// link for its other exchanges that are not large.
func (s *Server) LinkFor(large, writes bool, now time.Duration) (l *Link, usual bool) {
	in := smallLane
	if large {
		in = largeLane
	}
	if l = s.link(in, now); !l.bypassed.Load() {
		return l, !large
	}
	if !writes {
		l = s.link(spareLane, now)
	}
	return l, false
}

// link returns the link in a lane. That is a dead one, which fails at once, while it
// is too early to dial again.
func (s *Server) link(in lane, now time.Duration) *Link {
	lane := &s.lanes[in]
	l := lane.Load()
	if l != nil && (!l.dead.Load() || now-l.born < redialAfter) {
		return l
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if lane.Load() == l {
		lane.Store(newLink(s, in, now))
	}
	return lane.Load()
}

// Links yields the links that are not dead.
func (s *Server) Links() iter.Seq[*Link] {
	return func(yield func(*Link) bool) {
		for i := range s.lanes {
			if l := s.lanes[i].Load(); l != nil && !l.dead.Load() && !yield(l) {
				return
			}
		}
	}
}

// Retire has the links replaced without harm to the parts on them. Those that have
// only just been made stay, unless all is set.
func (s *Server) Retire(all bool) {
	for l := range s.Links() {
		if all {
			l.retire(0)
		} else {
			l.retire(minRetirementAge)
		}
	}
}

// dial opens a connection for l. Only a failure of the small lane, which a master always
// has, marks the server as down. It logs only when the server becomes unreachable, or
// reachable again.
func (s *Server) dial(l *Link) (net.Conn, error) {
	conn, err := s.host.Dial(l.ctx)
	if err != nil {
		if l.ctx.Err() != nil || l.lane == spareLane {
			return nil, err
		}
		if l.lane == smallLane {
			s.Down.Fail(l.born, Now(), s.Describe(err))
			s.host.Suspect()
		}
		if !s.Unreachable.Swap(true) {
			s.log.Warn("cannot connect to a Redis node", "node", s.Addr, "error", err)
		}
		return nil, err
	}
	s.Down.Succeed()
	if s.Unreachable.Swap(false) {
		s.log.Info("connected to a Redis node again", "node", s.Addr)
	}
	return conn, nil
}

// Inspect enforces deadlines and probes the server. It reports whether any part is
// under way.
func (s *Server) Inspect(now time.Duration) (busy bool) {
	spare, spareHeard := s.lanes[spareLane].Load(), time.Duration(0)
	if spare != nil {
		spareHeard = spare.lastHeard()
	}
	stalled := false
	for l := range s.Links() {
		linkBusy, linkStalled := l.inspect(now, spareHeard)
		busy, stalled = busy || linkBusy, stalled || linkStalled && l != spare
	}
	if stalled && s.Master.Load() {
		s.probe(spareLane, now)
	} else if spare != nil {
		spare.retire(minRetirementAge)
	}
	if s.Master.Load() {
		s.probe(smallLane, now)
	}
	return busy
}

// probe dials a lane that has no link, so that no request has to find out whether
// the server is there.
func (s *Server) probe(in lane, now time.Duration) {
	if l := s.lanes[in].Load(); l == nil || now-l.born >= probeAfter {
		s.link(in, now)
	}
}
