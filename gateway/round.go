package gateway

import (
	"errors"

	"github.com/redcouch/redcouch/gateway/internal/composite"
	"github.com/redcouch/redcouch/gateway/internal/login"
	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/internal/sys"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// This file is a request's way through the gateway, in order:
//
//	receive ─▶ decode ─▶ admit ─▶ execute ─▶ submit ─▶ record ─▶ send

// receive is one round: it serves all the requests that n more bytes of input
// complete, and those behind them unless the read has emptied the socket. It
// reports whether it sent a reply and left the socket empty.
func (c *conn) receive(n int, emptied bool) (done bool) {
	c.clock = c.g.now()
	if !c.midway() {
		c.since = c.clock
	}
	c.in.extend(n)
	if c.codec == nil && !c.chooseCodec() {
		c.g.observer.Add(observe.BytesRead, n)
		return false
	}
	c.activity.set(busy, 0, false)
	if !emptied {
		var more int
		more, emptied = c.readOn()
		n += more
	}

	w := c.g.workspaces.Get().(*workspace)
	w.seen.Read, w.replied, w.room.memory = n, false, &c.memory
	at := 0
	for more := true; more && c.refresh(); {
		leaving := c.leaving()
		n, more = c.decode(w, c.in.buf[at:])
		at += n
		c.execute(w)
		if len(w.requests) > 0 {
			c.reply(w, leaving && (!more || c.ordered(leaveNow)) && !c.codec.Midway())
			c.since = c.clock
		}
		w.reset()
		c.g.windowEnded.signal()
	}
	done = w.replied && emptied && c.parted == 0
	c.g.workspaces.Put(w)
	c.consumeInput(at)
	if at > 0 {
		c.lastRound = int32(min(at, maxReadAhead))
	}
	return done
}

// decode fills w with a window of requests. It returns the bytes consumed, and
// whether the rest may hold another request.
func (c *conn) decode(w *workspace, in []byte) (consumed int, more bool) {
	limit := c.tenant.settings.MaxValueSize
	if c.session.NeedsLogin() {
		limit = login.MaxMessage
	}
	c.in.need = 0
	for w.command == nil && (w.hasSlot() || c.awaitSlot(w)) {
		r, op := w.next()
		n := c.codec.Decode(in[consumed:], limit, &r.Request, op)
		consumed += n
		if c.held != nil || r.Traits.Has(wire.Oversized) {
			c.hold(r, op)
		}
		if r.Command == wire.Incomplete {
			c.in.need = r.Need
			r.Request, *op = wire.Request{}, store.Op{}
			if n == 0 || consumed == len(in) {
				return consumed, false
			}
			continue
		}
		w.requests = w.requests[:len(w.requests)+1]
		if c.admit(w, r, op) {
			r.runs, w.batch.Ops = true, w.batch.Ops[:len(w.batch.Ops)+1]
		} else {
			*op = store.Op{}
		}
		if consumed == len(in) && !c.codec.Midway() || r.Traits.Has(wire.Close) {
			return consumed, false
		}
		if !r.Traits.Has(wire.Continued) && c.retrieval.begun {
			break // The next request has a deadline of its own.
		}
	}
	return consumed, true
}

// admit reports whether op goes to the store. If not, it gives r a verdict, or
// makes it w's command.
func (c *conn) admit(w *workspace, r *request, op *store.Op) bool {
	switch {
	case c.parted != 0 && (!c.codec.Quiet(&r.Request, op) || c.clock-c.parted > maxLinger):
		r.Traits, r.verdict = wire.Close, wire.Busy // No reply can be sent.
	case r.Traits.Has(wire.Login) && c.session.IsLogin(&r.Request, op):
		r.Args().Body, w.command = op.Value, r
	case c.session.NeedsLogin() && !servedBeforeLogin(r, protocol(c.protocol.Load())):
		r.verdict = wire.LoginRequired
		w.seen.Denied++
	case r.Command == wire.Noop, r.Command == wire.Invalid:
		if r.Traits.Has(wire.Oversized) {
			w.seen.TooLarge++
		}
	case r.Command != wire.Data:
		w.command = r
	case !c.session.Allow(op):
		r.verdict = wire.Denied
		w.seen.Denied++
	default:
		c.tenant.terms.Cap(op)
		return !r.Traits.Has(wire.Composite) || c.admitComposite(r, op)
	}
	return false
}

// execute runs w's requests, and encodes their replies in order.
func (c *conn) execute(w *workspace) {
	if b := &w.batch; len(b.Ops) > 0 {
		b.Pipelined = w.pipelined()
		w.room.open()
		c.submit(w)
	}

	ops := 0
	for i := range w.requests {
		switch r := &w.requests[i]; {
		case r.runs:
			op := &w.batch.Ops[ops]
			if op.Result.Status == store.Deferred {
				c.resubmit(w, ops)
			}
			if status := op.Result.Status; status == store.Failed || status == store.Deferred {
				c.failed(r, op)
			}
			c.codec.Encode(&w.out, &r.Request, op)
			if r.Traits.Has(wire.Oversized) { // It counts as the set that its delete stood for.
				*op = store.Op{Verb: store.Set, Key: op.Key, Result: store.Result{Status: store.TooLarge}}
			}
			if ops++; c.retrieval.refused && !r.Traits.Has(wire.Continued) {
				c.retrieval.refused = false
			}
		case r != w.command:
			c.codec.Answer(&w.out, &r.Request, wire.Reply{Outcome: r.verdict})
		}
	}
	c.record(w)

	if w.command != nil {
		c.command(w, w.command)
		c.clock = c.g.now()
	}
	if n := len(w.requests); n > 0 {
		last := w.requests[n-1].Traits
		if c.retrieval.begun = last.Has(wire.Continued); !c.retrieval.begun {
			c.retrieval = retrieval{}
		}
		if last.Has(wire.Close) {
			c.finish(hangUp)
		}
	}
}

// failed draws the consequences of an operation that did not run, or may not have.
func (c *conn) failed(r *request, op *store.Op) {
	if r.Traits.Has(wire.Continued) && errors.Is(op.Result.Err, store.ErrBusy) {
		c.retrieval.refused = true
	}
	switch {
	case c.codec.Quiet(&r.Request, op):
		if supersedes(op) && !c.g.noteRemoval(c.tenant.terms.Namespace, op.Key) {
			c.finish(hangUp)
		}
	case op.Result.Status == store.Deferred:
	case errors.Is(op.Result.Err, store.ErrLocksOff) && c.g.config.NeedLocks != nil:
		c.g.config.NeedLocks(c.tenant.terms.Namespace)
	case c.tenant.settings.ReadErrorsAsMisses && !op.Writes():
		op.Result.Status = store.NotFound // Err stays, for the counters
	}
}

// submit runs w's batch, and times it from the last reading of the clock.
func (c *conn) submit(w *workspace) {
	// Either AwaitApplied sees this batch, or the batch sees the newer snapshot.
	for c.running.Store(c.policy); c.g.policy.Load() != c.policy; c.running.Store(c.policy) {
		c.resolve()
	}
	defer c.running.Store(nil)
	if w.batch.Terms = c.tenant.terms; !c.allot(&w.batch) {
		return
	}
	defer c.leaveStore(c.enterStore(w))
	start := c.clock
	switch {
	case c.composite && composite.Needed(&w.batch):
		c.doComposite(w)
	case c.g.removals.count.Load() == 0:
		c.tenant.store.Do(&w.batch)
	default:
		c.doBesideNotes(&w.batch)
	}
	c.clock = c.g.now()
	c.spend(w, c.clock-start)
}

// record counts a window before its replies are sent, so that a client that has
// a reply finds the request in the counters.
func (c *conn) record(w *workspace) {
	c.requests.Add(uint64(len(w.requests)))
	seen := &w.seen
	seen.Connection, seen.Remote, seen.User = c.id, c.remote, c.session.Identity().User()
	if seen.Ledger = c.ledger; len(w.batch.Ops) > 0 {
		c.visit.Note(c.g.visitors, w.batch.Ops, w.batch.Namespace, c.remote, seen.User, c.clock)
	}
	seen.Written += w.out.Len()
	c.g.observer.Record(seen, c.tenant.settings.SlowlogThreshold)
}

// reply ends a window, and if it is the last one the connection's sending side.
func (c *conn) reply(w *workspace, last bool) {
	c.unanswered = c.unanswered || w.out.Len() == 0 && w.command == nil
	if last || c.end == hangUp {
		c.cork()
	}
	w.final = true
	if c.send(w); last {
		c.part()
	}
}

// send writes the replies that w has collected.
func (c *conn) send(w *workspace) {
	if w.out.Len() > 0 && c.end != drop && c.parted == 0 {
		w.chunks = w.out.Chunks(w.chunks[:0])
		var sent int
		if c.tls == nil {
			sent = sys.Write(c.fd, w.chunks)
		} else {
			sent = c.sendSealed(w)
		}
		if sent < w.out.Len() || len(w.sealed) > 0 {
			c.writeRest(w, sent)
		}
		clear(w.chunks)
		w.replied = true
	}
	w.out.Reset()
}
