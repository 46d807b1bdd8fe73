package routing

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
)

// logRefusalEvery is the least time between two log lines on one kind of
// refusal by one node.
const logRefusalEvery = 30 * time.Second

// ShardError is a refusal by a master, in its own words, or a failure to connect.
type ShardError struct {
	Time time.Time
	// Kind is a key of ShardStats.Refusals, or "connection".
	Kind string
	Text string
}

// troubles is what a node has refused, kept for the operator.
type troubles struct {
	refusals [refusal.Kinds]atomic.Uint64
	loggedAt [refusal.Kinds]atomic.Int64 // on the router's clock; 0 is never

	lastMu  sync.Mutex
	last    error
	lastAt  time.Time
	lastWas string
}

// routine reports the kinds that sound traffic gets all day. WRONGTYPE is how a
// command finds an item in another format.
func routine(kind refusal.Kind) bool {
	return kind == refusal.Moved || kind == refusal.Ask || kind == refusal.NoScript || kind == refusal.WrongType
}

// noteFailure takes the cause of a failed dial. The dialler logs it.
func (n *node) noteFailure(err error) {
	if !refusal.Is(err) {
		n.setLast("connection", err)
		return
	}
	kind := refusal.Of(err)
	n.refusals[kind].Add(1)
	n.setLast(kind.String(), err)
}

// noteRefusal takes any error, and passes over what is no refusal worth telling.
func (n *node) noteRefusal(err error) {
	if kind := refusal.Of(err); refusal.Is(err) && !routine(kind) {
		n.note(kind, err)
	}
}

func (n *node) note(kind refusal.Kind, err error) {
	total := n.refusals[kind].Add(1)
	if kind == refusal.TryAgain {
		return // Every resharding has some, and a retry cures them.
	}
	n.setLast(kind.String(), err)
	now, before := link.Now(), n.loggedAt[kind].Load()
	if (before == 0 || now-time.Duration(before) >= logRefusalEvery) && n.loggedAt[kind].CompareAndSwap(before, int64(now)) {
		n.router.log.Warn("Redis refused a request", "node", n.addr, "kind", kind.String(), "error", refusal.Words(err), "total", total)
	}
}

func (t *troubles) setLast(kind string, err error) {
	t.lastMu.Lock()
	defer t.lastMu.Unlock()
	t.last, t.lastAt, t.lastWas = err, time.Now(), kind
}

func (t *troubles) report(s *ShardStats) {
	s.Refusals = map[string]uint64{}
	for kind := range refusal.Kinds {
		if !routine(kind) {
			s.Refusals[kind.String()] = t.refusals[kind].Load()
		}
	}
	t.lastMu.Lock()
	defer t.lastMu.Unlock()
	if t.last != nil {
		s.LastError = ShardError{t.lastAt, t.lastWas, string(refusal.Words(t.last))}
	}
}
