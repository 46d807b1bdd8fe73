package link

import (
	"encoding/hex"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/digits"
	"github.com/redcouch/redcouch/internal/flow"
)

// Caller is what the parts of one batch share. The exported fields must not change
// while a link has one of them.
type Caller struct {
	Timeout time.Duration
	Room    Room // nil is unbounded
	// Group names the callers that together get one fair share of a busy link.
	Group string
	// Pipelined says that the exchanges are separate requests. Timeout then counts
	// for each from when Redis has answered those before it on its link.
	Pipelined bool
	// Begun says that they are the rest of a request which has been served in part.
	Begun bool

	// These are atomic, since a link may still use them after the caller has seen its last
	// part done.
	pending atomic.Int32 // parts that links hold
	late    atomic.Bool  // a link is slow, so each part wakes the caller
	shed    atomic.Bool  // a link has refused its part as overloaded
	wake    chan struct{}
}

// Begin readies c for a new batch.
func (c *Caller) Begin() {
	if c.wake == nil {
		c.wake = make(chan struct{}, 1)
	}
	if c.late.Load() || c.shed.Load() {
		c.late.Store(false)
		c.shed.Store(false)
	}
}

// DeadlineFrom returns the deadline of an exchange whose time begins at start.
func (c *Caller) DeadlineFrom(start time.Duration) time.Duration {
	// Inspect may notice a deadline up to one tick late.
	return start + c.Timeout - min(Tick, c.Timeout/10)
}

// Expect announces n parts, before the first of them is submitted.
func (c *Caller) Expect(n int) { c.pending.Add(int32(n)) }

// Woken yields when some part may be done. Usually only the last one wakes.
func (c *Caller) Woken() <-chan struct{} { return c.wake }

// Exchange is some commands that are sent together, and what has come of them.
type Exchange struct {
	ID int32 // the caller's
	// Cost is what it takes of the throttle, without a reply whose size is Guessed.
	Cost    int32
	Replies uint16
	// Reads is how many elements at the end of the last reply may be dropped for want
	// of room, if the exchange Writes. Otherwise all may.
	Reads   uint16
	Writes  bool
	Guessed bool
	Family  flow.Family // with Guessed, as is Hash
	Hash    uint64

	Size   int32 // of the strings that came, but for short ones
	Flawed bool  // some Value is an Error, or was Dropped

	end       int32 // in Part.Out
	valuesEnd int32
}

// Long is an argument that stays in its caller's memory, and belongs at offset At.
type Long struct {
	At   int
	Data []byte
	Hex  bool // encode Data on the way
}

// Part is the exchanges of one caller that go to one link.
type Part struct {
	trip
	Out       []byte // the commands in RESP, without their Long arguments
	Long      []Long
	Exchanges []Exchange

	caller *Caller
	done   atomic.Bool
	values []Value // they last until Forget, through any number of trips
	ticket flow.Ticket[*Part]
}

// trip is the state of a part that lasts for one stay on a link.
type trip struct {
	Link     *Link
	Deadline time.Duration
	Era      uint32 // keeps it from a server whose own is later; 0 goes to any
	Calls    int    // for the counters
	Urgent   bool   // the caller has work to do once this is done
	// Barrier means that the link's Feed is shown the reply to the part's only exchange.
	// With MayRide, that exchange is not sent if another goes just before it in the same
	// write. The other's reply then stands in for its own, and so does an error.
	Barrier, MayRide bool

	// Exchanges[:Answered] have their replies. The others up to Sent may have run, and
	// Lost says why no reply came. Withheld says why the rest were not sent.
	Answered, Sent int
	Lost, Withheld error

	writes, guessed, flawed bool
	mustFlush               bool // the caller is the link's flusher
	cost, replies           int  // of the exchanges that are not yet sent
	readCost                int  // of all that only read
	inFlight                int  // its entries in Link.unanswered
	copied, longCopied      int  // how far Out and Long have gone to the link
	queuedAt, reviewedAt    time.Duration
	dueAt                   int  // the link's sentCost when this is expected to have its turn
	judged                  bool // it has been found to have time for that

	arriving
}

// Open readies p, which is new or done, for a trip on l.
func (p *Part) Open(c *Caller, l *Link, now, deadline time.Duration) {
	if p.caller == nil {
		p.caller, p.ticket.Value = c, p
	}
	p.done.Store(false)
	p.trip = trip{}
	p.Link, p.Deadline, p.queuedAt, p.firstValue = l, deadline, now, int32(len(p.values))
	p.Out, p.Exchanges = p.Out[:0], p.Exchanges[:0]
}

// Begin adds an empty exchange. Its commands then go to Out and Long, until End.
func (p *Part) Begin() *Exchange {
	p.Exchanges = append(p.Exchanges, Exchange{})
	return &p.Exchanges[len(p.Exchanges)-1]
}

// End follows Begin.
func (p *Part) End(x *Exchange) {
	x.end = int32(len(p.Out))
	p.cost += int(x.Cost)
	p.replies += int(x.Replies)
	p.guessed = p.guessed || x.Guessed
	if p.writes = p.writes || x.Writes; !x.Writes {
		p.readCost += int(x.Cost)
	}
}

// Done reports whether the link has given p back.
func (p *Part) Done() bool { return p.done.Load() }

// Values returns the replies of exchange i, which was answered. Arrays are
// flattened, and keep their heads only if the exchange has several replies.
func (p *Part) Values(i int) []Value {
	from, to := p.firstValue, p.Exchanges[i].valuesEnd
	if i > 0 {
		from = p.Exchanges[i-1].valuesEnd
	}
	return p.values[from:to:to]
}

// Close lets go of the caller's arguments, once p is done.
func (p *Part) Close() { p.Long, p.Link = emptied(p.Long), nil }

// Forget lets go of every reply.
func (p *Part) Forget() { p.values, p.arriving = emptied(p.values), arriving{} }

// turn returns the cost with which p joins the link's queue. A single request queues with
// all of its cost, since it is of use only when whole. A pipeline queues for one turn at a
// time, since it must keep moving to meet its deadlines.
func (p *Part) turn() int {
	switch {
	case p.caller.Begun:
		return 1 // What has been served of it would be wasted, so it goes first.
	case p.caller.Pipelined:
		return min(p.cost, turnCost)
	}
	return p.cost
}

// stake returns the cost that must be served before the deadline, or p is refused.
// A pipeline's writes do not count. Their client is slowed down by its own socket,
// and may never learn of an error.
func (p *Part) stake() int { return max(p.turn(), p.readCost) }

// uncopied returns the next piece of the sent exchanges that has yet to go to the
// link, given how far Out and Long have gone. It is empty after the last.
func (p *Part) uncopied(at, long int) (piece []byte, arg *Long) {
	end := int(p.Exchanges[p.Sent-1].end)
	if long < len(p.Long) && p.Long[long].At < end {
		if arg = &p.Long[long]; arg.At == at {
			return arg.Data, arg
		}
		end = arg.At
	}
	return p.Out[at:end], nil
}

// skip notes that n bytes of a piece have gone.
func (p *Part) skip(n int, arg *Long) {
	if arg == nil {
		p.copied += n
	} else if arg.Data = arg.Data[n:]; len(arg.Data) == 0 {
		p.longCopied++
	}
}

// copyTo appends as much of the sent exchanges as fits in the capacity of out, and
// reports whether that was the last of them.
func (p *Part) copyTo(out []byte) ([]byte, bool) {
	for {
		piece, arg := p.uncopied(p.copied, p.longCopied)
		if len(piece) == 0 {
			return out, true
		}
		n := min(len(piece), cap(out)-len(out))
		if arg != nil && arg.Hex {
			n = min(n, (cap(out)-len(out))/2)
			out = hex.AppendEncode(out, piece[:n])
		} else {
			out = append(out, piece[:n]...)
		}
		if p.skip(n, arg); n < len(piece) {
			return out, false
		}
	}
}

// release gives p back. A wake-up that comes late, in the caller's next batch, does
// no harm.
func (p *Part) release() {
	c, urgent := p.caller, p.Urgent
	p.done.Store(true)
	if c.pending.Add(-1) == 0 || urgent || c.late.Load() {
		Signal(c.wake)
	}
}

// Signal leaves a token in a channel of capacity one.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// emptied returns s with no elements, and lets go of what they pointed to.
func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}

// AppendHeader appends the line that begins an array or a string of length n.
func AppendHeader(dst []byte, kind byte, n int) []byte {
	return append(digits.Append(append(dst, kind), uint64(n)), '\r', '\n')
}

// AppendBulk appends s as a string of RESP.
func AppendBulk[T string | []byte](dst []byte, s T) []byte {
	return append(append(AppendHeader(dst, '$', len(s)), s...), '\r', '\n')
}
