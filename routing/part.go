package routing

import (
	"encoding/hex"
	"sync/atomic"
	"time"
)

const (
	// maxArena bounds the reply memory that a part keeps for reuse.
	maxArena = 64 << 10
	// maxUnmetered lets numbers and other short fields bypass Batch.Room.
	maxUnmetered = 32
)

var (
	askingFrame = []byte("*1\r\n$6\r\nASKING\r\n")
	multiFrame  = []byte("*1\r\n$5\r\nMULTI\r\n")
	execFrame   = []byte("*1\r\n$4\r\nEXEC\r\n")
)

// segment is a run of bytes to send.
type segment struct {
	data []byte
	hex  bool // encode data on the way
}

// part is the calls of one batch that travel together on one link.
type part struct {
	batch *Batch
	done  atomic.Bool
	trip

	calls    []*call
	segments []segment
	// The replies point into these two, so they last until the batch is reset.
	values []Value
	arena  []byte
}

// trip is the state of a part that lasts for one stay on a link.
type trip struct {
	link      *link
	queuedAt  time.Duration
	replies   int  // that Redis will send for all the calls
	writes    bool // some call is a write
	urgent    bool // the caller has work to do once this part is done
	mustFlush bool // the caller is the link's flusher

	copied   int // segments that have gone to the link's buffer
	answered int // calls
	answer   answer
}

// answer is what has arrived of the replies to one call. Only the last reply
// counts: the others acknowledge ASKING, MULTI and the queued commands.
type answer struct {
	replies  int    // that are complete
	values   int    // of the current reply, at the end of part.values
	failed   bool   // the current reply holds an error
	firstErr error  // which is more telling than the EXECABORT that follows it
	need     int    // metered bytes
	noRoom   bool   // Batch.Room refused some of them
	unfilled []byte // the rest of the bulk string that is arriving
}

// replies returns how many replies Redis sends for c.
func (c *call) replies() int {
	n := c.commands
	if n > 1 {
		n += 2
	}
	if c.asking {
		n++
	}
	return n
}

func (p *part) add(c *call) {
	p.calls = append(p.calls, c)
	p.replies += c.replies()
	p.writes = p.writes || c.write
	p.urgent = p.urgent || c.next != nil

	if c.asking {
		p.send(askingFrame)
	}
	if c.commands > 1 {
		p.send(multiFrame)
	}
	frames, at := p.batch.frames, c.frames.from
	if c.withSource && c.script != nil {
		p.send(frames[at:c.scriptAt])
		p.send(c.script.bySource)
		at = c.scriptAt + len(c.script.byHash)
	}
	for _, arg := range p.batch.long[c.long.from:c.long.to] {
		p.send(frames[at:arg.at])
		p.segments = append(p.segments, arg.segment)
		at = arg.at
	}
	p.send(frames[at:c.frames.to])
	if c.commands > 1 {
		p.send(execFrame)
	}
}

func (p *part) send(data []byte) { p.segments = append(p.segments, segment{data: data}) }

// copyTo appends as much of p as fits in the capacity of out, and reports
// whether that was the last of it.
func (p *part) copyTo(out []byte) ([]byte, bool) {
	for ; p.copied < len(p.segments); p.copied++ {
		s := &p.segments[p.copied]
		n := min(len(s.data), cap(out)-len(out))
		if s.hex {
			n = min(n, (cap(out)-len(out))/2)
			out = hex.AppendEncode(out, s.data[:n])
		} else {
			out = append(out, s.data[:n]...)
		}
		if s.data = s.data[n:]; len(s.data) > 0 {
			return out, false
		}
	}
	return out, true
}

func (p *part) addValue(v Value) {
	p.values = append(p.values, v)
	p.answer.values++
}

func (p *part) addError(line []byte) {
	p.answer.failed = true
	if p.answer.firstErr == nil {
		p.answer.firstErr = serverError(line)
	}
}

// addText makes space for a string of n bytes, unless it is to be dropped. The
// reader serves everyone, so it cannot wait for room. The reply to a write is
// always kept, because the write cannot be repeated.
func (p *part) addText(n int) {
	c, a := p.calls[p.answered], &p.answer
	if n > largeValue {
		p.link.node.noteLarge(c)
	}
	kept := n
	if c.trim > 0 {
		kept = min(n, c.trim)
	} else if room := p.batch.Room; room != nil && n > maxUnmetered && !c.write {
		a.need += n
		a.noRoom = a.noRoom || !room.Reserve(n)
	}
	if !a.noRoom {
		a.unfilled = p.alloc(kept)
		p.addValue(Value{Kind: Text, Int: int64(n), Bytes: a.unfilled})
	}
}

// fillText takes the next bytes of the string that addText began.
func (p *part) fillText(data []byte) {
	p.answer.unfilled = p.answer.unfilled[copy(p.answer.unfilled, data):]
}

func (p *part) alloc(n int) []byte {
	if n > MaxBorrowed {
		return make([]byte, n)
	}
	if n > cap(p.arena)-len(p.arena) {
		// Earlier values keep the old arena alive for as long as they need it.
		p.arena = make([]byte, 0, min(max(2*cap(p.arena), 2*n, 512), maxArena))
	}
	start := len(p.arena)
	p.arena = p.arena[:start+n]
	return p.arena[start : start+n : start+n]
}

// endReply marks the end of one whole reply.
func (p *part) endReply() {
	c, a := p.calls[p.answered], &p.answer
	end := len(p.values)
	if a.replies++; a.replies < c.replies() {
		p.values = p.values[:end-a.values]
		a.values, a.failed = 0, false
		return
	}
	switch {
	case a.failed:
		c.reply = Reply{Outcome: Refused, Err: a.firstErr}
		p.urgent = true
	case a.noRoom:
		c.reply = Reply{Outcome: NoRoom, Need: a.need}
	default:
		c.reply = Reply{Outcome: Answered, Values: p.values[end-a.values : end : end]}
	}
	p.answered++
	*a = answer{}
}

// fail ends the calls that have no reply yet, and releases p. If sent, some of
// p may have left the process.
func (p *part) fail(err error, sent bool) {
	for _, c := range p.calls[p.answered:] {
		c.reply = Reply{Outcome: NotRun, Err: err}
		if sent && c.write {
			c.reply.Outcome = Unknown
		}
	}
	p.urgent = true
	p.release()
}

// release gives p back to its caller, who usually is woken only by the last
// part. A wake-up that comes late, in the batch's next use, does no harm.
func (p *part) release() {
	b, urgent := p.batch, p.urgent
	p.done.Store(true)
	if b.pending.Add(-1) == 0 || urgent {
		signal(b.wake)
	}
}

func (p *part) recycle() {
	p.done.Store(false)
	p.trip = trip{}
	p.calls, p.segments = emptied(p.calls), emptied(p.segments)
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
