package routing

import (
	"encoding/hex"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

var (
	askingFrame = []byte("*1\r\n$6\r\nASKING\r\n")
	multiFrame  = []byte("*1\r\n$5\r\nMULTI\r\n")
	execFrame   = []byte("*1\r\n$4\r\nEXEC\r\n")
)

// segment is some bytes to send.
type segment struct {
	data []byte
	hex  bool // encode data on the way
}

// subBatch is the calls of one batch that go to one link.
type subBatch struct {
	batch  *Batch
	done   atomic.Bool
	ticket flow.Ticket[*subBatch]
	linkState

	calls    []*call // the first of each run
	segments []segment
	// The replies point into these two, so they last until the batch is reset.
	values []Value
	arena  []byte
}

// linkState is the state of a sub-batch that lasts for one stay on a link.
type linkState struct {
	link                           *link
	queuedAt, deadline, reviewedAt time.Duration

	count          int  // of its calls, with all of each run
	cost, readCost int  // of the calls that are not yet sent, and of all that read
	guessed        int  // the sizes of the replies that are only guessed
	writes         bool // some call is a write
	urgent         bool // the caller has work to do once this is done
	mayRide        bool // its only call is a barrier that need not be sent
	mustFlush      bool // the caller is the link's flusher

	dueAt  int  // the link's sentCost when this is expected to have its turn
	judged bool // it has been found to have time for that

	// calls[:answered] have their replies, and calls[sent:] are in the queue.
	answered, sent int
	inFlight       int  // its entries in link.unanswered
	copied         int  // segments that have gone to the link's buffer
	refused        bool // Redis has given an error
	answer         answer
}

func newSubBatch(b *Batch) *subBatch {
	s := &subBatch{batch: b}
	s.ticket.Value = s
	return s
}

// add appends the run that begins with head.
func (s *subBatch) add(head *call) {
	s.calls = append(s.calls, head)
	s.count += 1 + head.joined
	s.cost += head.runCost
	if s.writes = s.writes || head.write; !head.write {
		s.readCost += head.runCost
	}
	if head.guessed {
		s.guessed += head.expected + 1
	}

	head.replies, head.discarded = 0, false
	if head.asking {
		s.send(askingFrame)
		head.replies++
	}
	if head.near.prelude.to > 0 {
		s.sendPrelude(head)
	}
	transaction := head.commands > 1 || head.joined > 0
	if transaction {
		s.send(multiFrame)
	}
	last := head
	for c := range head.run {
		s.sendCommands(c)
		c.reply, last = Reply{}, c
		head.replies += c.commands
	}
	if transaction {
		s.send(execFrame)
		head.replies += 2
	}
	head.segmentsEnd = len(s.segments)
	s.urgent = s.urgent || last.next != nil
}

func (s *subBatch) sendCommands(c *call) {
	frames, at := s.batch.frames, c.frames.from
	if c.withSource && c.script != nil {
		s.send(frames[at:c.scriptAt])
		s.send(c.script.bySource)
		at = c.scriptAt + len(c.script.byHash)
	}
	for _, arg := range s.batch.long[c.long.from:c.long.to] {
		s.send(frames[at:arg.at])
		s.segments = append(s.segments, arg.segment)
		at = arg.at
	}
	s.send(frames[at:c.frames.to])
}

func (s *subBatch) send(data []byte) { s.segments = append(s.segments, segment{data: data}) }

// turn returns the cost to queue for. One request is of use only when it is
// whole, while a pipeline must keep moving to meet its deadlines.
func (s *subBatch) turn() int {
	if s.batch.Pipelined {
		return min(s.cost, turnCost)
	}
	return s.cost
}

// stake returns the cost that must be served in time for s to be let wait. A
// pipeline's writes do not count. Their client is slowed down by its own socket,
// and may never learn of an error.
func (s *subBatch) stake() int { return max(s.turn(), s.readCost) }

// advance adds the next run to sent.
func (s *subBatch) advance(sent *sentCalls) {
	head := s.calls[s.sent]
	s.sent++
	s.cost -= head.runCost
	sent.replies += head.replies
	sent.writes = sent.writes || head.write
}

// copyTo appends as much of the sent calls as fits in the capacity of out, and
// reports whether that was the last of them.
func (s *subBatch) copyTo(out []byte) ([]byte, bool) {
	for end := s.calls[s.sent-1].segmentsEnd; s.copied < end; s.copied++ {
		next := &s.segments[s.copied]
		n := min(len(next.data), cap(out)-len(out))
		if next.hex {
			n = min(n, (cap(out)-len(out))/2)
			out = hex.AppendEncode(out, next.data[:n])
		} else {
			out = append(out, next.data[:n]...)
		}
		if next.data = next.data[n:]; len(next.data) > 0 {
			return out, false
		}
	}
	return out, true
}

// failSent ends the calls that may have left the process and have no reply.
func (s *subBatch) failSent(cause error) {
	for _, head := range s.calls[s.answered:s.sent] {
		head.lose(cause)
	}
}

// lose ends the calls of a run for which no reply will come.
func (c *call) lose(cause error) {
	for c := range c.run {
		if c.reply.Outcome != 0 {
			continue
		}
		if c.reply = (Reply{Outcome: NotRun, Err: cause}); c.write {
			c.reply.Outcome = Unknown
		}
	}
}

// failUnsent ends the calls that are still in the queue.
func (s *subBatch) failUnsent(cause error) {
	for _, head := range s.calls[s.sent:] {
		head.reply, head.joined = Reply{Outcome: NotRun, Err: cause}, 0
	}
	s.urgent = true
}

// release gives s back to its caller, who usually is woken only by the last
// sub-batch. A wake-up that comes late, in the batch's next use, does no harm.
func (s *subBatch) release() {
	b, urgent := s.batch, s.urgent
	s.done.Store(true)
	if b.pending.Add(-1) == 0 || urgent || b.late.Load() {
		signal(b.wake)
	}
}

func (s *subBatch) recycle() {
	s.done.Store(false)
	s.linkState = linkState{}
	s.calls, s.segments = emptied(s.calls), emptied(s.segments)
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
