package login

import (
	"fmt"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
)

// pace allows burst failures at once, and then one in every gap.
type pace struct {
	burst int
	gap   time.Duration
}

// One name uses only a part of its address's allowance, so that a client with a
// wrong password leaves its neighbours theirs.
var (
	namePace    = pace{10, time.Second}
	addressPace = pace{50, 200 * time.Millisecond}
)

// maxSources bounds those that are remembered while no login uses them.
const maxSources = 16 << 10

var errTooManyFailures = fmt.Errorf("%w: too many failed logins from this address", store.ErrUnavailable)

// origin is an address, and a hash of the name that it tries or 0 for all names.
type origin struct {
	address netip.Addr // invalid for all clients on Unix sockets
	name    uint64
}

// source is what is known of the logins from one origin.
type source struct {
	origin origin
	// turn is held during a check. Checks that ran side by side could all fail
	// before the first was counted, and would crowd others' out of the Checker.
	turn chan struct{}

	// The lock of guesses guards the rest.
	users    int       // logins that refer to it
	forgiven time.Time // when its failures will have stopped counting
	proven   bool      // a login has succeeded
	repeat   stretched // the last wrong password
}

// guesses limits the rate of failed logins by their origins.
type guesses struct {
	seed     maphash.Seed
	patience time.Duration

	mu      sync.Mutex
	sources map[origin]*source
}

func newGuesses() *guesses {
	return &guesses{seed: maphash.MakeSeed(), patience: patience, sources: map[origin]*source{}}
}

// trial is one login's hold on its sources. End it with close.
type trial struct {
	*guesses
	name, address *source
}

func (g *guesses) open(address netip.Addr, name string) trial {
	if address.Is6() {
		// A host can have any address of its /64.
		address = netip.PrefixFrom(address, 64).Masked().Addr()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return trial{g, g.use(origin{address, maphash.String(g.seed, name) | 1}), g.use(origin{address, 0})}
}

func (g *guesses) use(o origin) *source {
	if g.sources[o] == nil {
		g.sources[o] = &source{origin: o, turn: make(chan struct{}, 1)}
	}
	g.sources[o].users++
	return g.sources[o]
}

func (t trial) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for _, s := range [...]*source{t.name, t.address} {
		if s.users--; s.users == 0 && !s.proven && s.repeat.key == nil && now.After(s.forgiven) {
			delete(t.sources, s.origin)
		}
	}
	// Each source forgotten is a random one, of a few that are looked at, so a
	// flood of new ones cannot be sure to push out its own.
	looked := 0
	for o, s := range t.sources {
		if looked++; len(t.sources) <= maxSources || looked > 16 {
			break
		}
		if s.users == 0 {
			delete(t.sources, o)
		}
	}
}

// run calls check once the trial's origins may fail again, and counts a failure
// against them. A name that has logged in from its address before is not held up
// by the failures of other names there.
func (t trial) run(stop <-chan struct{}, check func() (failed bool)) error {
	deadline := time.Now().Add(t.patience)
	if !t.await(t.name, namePace, deadline, stop) {
		return errTooManyFailures
	}
	defer func() { <-t.name.turn }()
	t.mu.Lock()
	proven := t.name.proven
	t.mu.Unlock()
	if !proven {
		if !t.await(t.address, addressPace, deadline, stop) {
			return errTooManyFailures
		}
		defer func() { <-t.address.turn }()
	}

	if check() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.name.fail(namePace)
		if !proven {
			t.address.fail(addressPace)
		}
	}
	return nil
}

// await takes s's turn, and keeps it if s may fail once more by the deadline.
func (t trial) await(s *source, p pace, deadline time.Time, stop <-chan struct{}) bool {
	if !take(s.turn, time.Until(deadline), stop) {
		return false
	}
	t.mu.Lock()
	due := s.forgiven.Add(-time.Duration(p.burst-1) * p.gap)
	t.mu.Unlock()
	if wait := time.Until(due); wait > 0 && (due.After(deadline) || !pause.Unless(wait, stop)) {
		<-s.turn
		return false
	}
	return true
}

func (s *source) fail(p pace) {
	if now := time.Now(); now.After(s.forgiven) {
		s.forgiven = now
	}
	s.forgiven = s.forgiven.Add(p.gap)
}

// prove records that the trial's login succeeded.
func (t trial) prove() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.name.proven = true
}

// repeated returns the stored key of the password with tag, if that was the last
// wrong one of this name and address. Trying it again is no new guess.
func (t trial) repeated(tag string) []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.name.repeat.tag != tag {
		return nil
	}
	return t.name.repeat.key
}

func (t trial) rememberWrong(password stretched) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.name.repeat = password
}

// take puts a token into turns, unless that takes longer than patience or stop closes.
func take(turns chan<- struct{}, patience time.Duration, stop <-chan struct{}) bool {
	select {
	case turns <- struct{}{}:
		return true
	default:
	}
	select {
	case turns <- struct{}{}:
		return true
	case <-time.After(patience):
	case <-stop:
	}
	return false
}
