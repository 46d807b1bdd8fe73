package routing

import (
	"bytes"
	"strings"

	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
)

// A call travels as one exchange, in this form:
//
//	[ASKING] [the prelude of a fill] [MULTI] commands of it and those that join it [EXEC]

const (
	askingFrame = "*1\r\n$6\r\nASKING\r\n"
	multiFrame  = "*1\r\n$5\r\nMULTI\r\n"
	execFrame   = "*1\r\n$4\r\nEXEC\r\n"
)

// add appends the exchange of call i to p.
func (r *Router) add(b *Batch, p *part, i int32, cost int) {
	c := &b.calls[i]
	x := p.Begin()
	x.ID, x.Cost, x.Writes = i, int32(cost), c.is(writes)
	if c.is(guessed) {
		x.Guessed, x.Family, x.Hash = true, c.family, r.sizeHash(b, c, 0)
		p.guessed += int(c.size) + 1
	}
	if d := c.more; d != nil {
		if d.asking {
			p.Out = append(p.Out, askingFrame...)
			x.Replies++
		}
		if d.fill || d.slots {
			x.Replies += b.addPrelude(p, c)
		}
	}
	transaction := c.commands > 1 || c.next != 0
	if transaction {
		p.Out = append(p.Out, multiFrame...)
	}
	for ; ; c = &b.calls[c.next] {
		b.addCommands(p, c)
		p.Calls++
		if x.Replies += uint16(c.commands); !c.is(writes) {
			x.Reads += uint16(c.commands)
		}
		if c.next == 0 {
			break
		}
	}
	if transaction {
		p.Out = append(p.Out, execFrame...)
		x.Replies += 2
	}
	p.End(x)
}

func (b *Batch) addCommands(p *part, c *call) {
	at := int(c.from)
	if c.more != nil && c.more.withSource && c.script != 0 {
		script, words := b.scripts[c.script-1], at+bytes.IndexByte(b.frames[at:], '\n')+1
		p.Out = append(p.Out, b.frames[at:words]...)
		p.Long = append(p.Long, link.Long{At: len(p.Out), Data: script.bySource})
		at = words + len(script.byHash)
	}
	if c.is(hasLong) {
		for _, arg := range b.longOf(c) {
			p.Out = append(p.Out, b.frames[at:arg.At]...)
			at, arg.At = arg.At, len(p.Out)
			p.Long = append(p.Long, arg)
		}
	}
	p.Out = append(p.Out, b.frames[at:c.to]...)
}

// unpack settles the calls of exchange i in all cases but the common one of a single plain
// answer: not sent, not answered, a transaction, or a read with commands in front.
func (r *Router) unpack(b *Batch, p *part, i int) {
	x := &p.Exchanges[i]
	head := &b.calls[x.ID]
	switch {
	case i >= p.Sent:
		b.mark(head, NotRun, p.Withheld)
	case i >= p.Answered:
		b.mark(head, Unknown, p.Lost)
	case x.Replies == 1:
		r.takeResult(b, head, p.Values(i))
	default:
		values := p.Values(i)
		if d := head.more; d != nil && d.asking {
			_, values = cut(values, 1)
		} else if d != nil && (d.tracking.Feed != nil || d.slots) {
			values = d.takePrelude(values)
		}
		if head.commands == 1 && head.next == 0 {
			r.takeResult(b, head, values)
		} else if !r.takeTransaction(b, head, values, p.node) {
			b.finish(head, Unjoined)
			return
		}
	}
	r.settleTransaction(b, x.ID, p)
}

// takeTransaction gives each call its results. It reports false if several calls
// were discarded for a reason that may hold for only one, or only in a transaction.
func (r *Router) takeTransaction(b *Batch, head *call, values []Value, from *node) bool {
	commands := 0
	for c := range b.members(head) {
		commands += int(c.commands)
	}
	multi, values := cut(values, 1)
	if err := firstError(multi); err != nil {
		// Redis then runs the commands as they come.
		if head.next != 0 {
			from.refuseTransactions(err)
		} else if !head.is(writes) {
			b.mark(head, Refused, err)
			return true
		}
	} else {
		queued, exec := cut(values, commands)
		if exec[0].Kind == link.Error {
			// Any error but EXECABORT may be a proxy's, which does not say what has run.
			err := firstError(exec)
			discarded := strings.HasPrefix(err.Error(), "EXECABORT")
			if cause := firstError(queued); cause != nil && (discarded || head.next == 0) {
				err = cause
			}
			if head.next != 0 && refusal.Of(err) == refusal.Unsupported {
				from.refuseTransactions(err)
			}
			b.mark(head, Refused, err)
			return !discarded || head.next == 0 || declined(head)
		}
		if exec[0].Kind != link.Array || exec[0].Int != int64(commands) {
			b.mark(head, Unknown, link.ErrProtocol)
			return true
		}
		values = exec[1:]
	}
	for c := range b.members(head) {
		var own []Value
		own, values = cut(values, int(c.commands))
		r.takeResult(b, c, own)
	}
	return true
}

// takeResult gives c an outcome, which is not yet final.
func (r *Router) takeResult(b *Batch, c *call, values []Value) {
	if err := firstError(values); err != nil {
		c.outcome, b.detailOf(c).err = Refused, err
		return
	}
	size := 0
	c.outcome, c.values = Answered, values[:0]
	for _, v := range values {
		switch v.Kind {
		case link.Array:
			continue
		case link.Dropped:
			c.outcome = NoRoom
		}
		if v.Kind != Integer && v.Int > link.MaxUnmetered {
			size += int(v.Int)
		}
		c.values = append(c.values, v)
	}
	if r.learn(b, c, size); c.outcome == NoRoom {
		c.values, b.detailOf(c).need = nil, size
	}
}

// mark gives head and the calls that join it an outcome, which is not yet final.
func (b *Batch) mark(head *call, outcome Outcome, cause error) {
	for c := range b.members(head) {
		if c.outcome, b.detailOf(c).err = outcome, cause; outcome == Unknown && !c.is(writes) {
			c.outcome = NotRun
		}
	}
}

// cut splits values after n whole elements.
func cut(values []Value, n int) (first, rest []Value) {
	at := 0
	for ; n > 0; n, at = n-1, at+1 {
		if values[at].Kind == link.Array {
			n += int(values[at].Int)
		}
	}
	return values[:at:at], values[at:]
}

func firstError(values []Value) error {
	for i := range values {
		if values[i].Kind == link.Error {
			return link.ServerError(values[i].Bytes)
		}
	}
	return nil
}
