package routing

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
	"github.com/redcouch/redcouch/routing/link"
	"github.com/redcouch/redcouch/routing/refusal"
)

const (
	// promptTries covers the longest honest detour: MOVED, ASK, NOSCRIPT.
	promptTries = 3
	maxBackoff  = 100 * time.Millisecond
)

// settle finishes or retries call i, which has come back without an answer.
func (r *Router) settle(b *Batch, i int32, from *node) {
	switch c := &b.calls[i]; {
	case errors.Is(c.more.err, ErrOutdated):
		b.finish(c, NotRun)
	case from.replica && refusal.Of(c.more.err) != refusal.WrongType:
		from.failedAt.Store(int64(link.Now()))
		if refusal.Of(c.more.err) == refusal.Login {
			from.reconnect(false)
		}
		c.traits, c.more.deadline = c.traits&^mayLag, 0
		b.ready = append(b.ready, i)
	case c.more.barrier != nil:
		r.settleBarrier(b, i, from)
	case c.outcome == Refused:
		r.settleRefusal(b, i, from)
	case c.outcome == Unknown, errors.Is(c.more.err, link.ErrOverloaded):
		// Sending a write again could count an incr twice: the client must decide.
		from.errors.Add(1)
		b.finish(c, c.outcome)
	default:
		from.errors.Add(1)
		r.requestRefresh()
		r.reroute(b, i)
	}
}

func (r *Router) settleRefusal(b *Batch, i int32, from *node) {
	d := b.calls[i].more
	switch remedy, to := from.refused(d.err); remedy {
	case giveUp:
		from.errors.Add(1)
		b.finish(&b.calls[i], Refused)
	case followMoved, followAsk:
		from.redirects.Add(1)
		if remedy == followMoved {
			r.requestRefresh()
		}
		if to == nil {
			r.reroute(b, i)
			return
		}
		d.redirect, d.asking = to, remedy == followAsk
		r.retry(b, i, backoff(d.tries-promptTries))
	case sendSource:
		d.withSource = true
		r.retry(b, i, backoff(d.tries-promptTries))
	case reconnect:
		from.reconnect(false)
		fallthrough
	case waitForTopology:
		r.requestRefresh()
		fallthrough
	case waitForNode:
		from.errors.Add(1)
		r.waitOut(b, i, &from.refusing)
	}
}

// waitOut reroutes call i, unless the outage that it has met is older than the
// batch's timeout. Then each call gets one try, and no more.
func (r *Router) waitOut(b *Batch, i int32, outage *flow.Breaker) {
	c, now := &b.calls[i], link.Now()
	if outage.Fail(now, now, c.more.err); outage.Open(now, b.caller.Timeout) != nil {
		b.finish(c, NotRun)
	} else {
		r.reroute(b, i)
	}
}

// reroute retries call i after a pause, wherever the table then points.
func (r *Router) reroute(b *Batch, i int32) {
	d := b.calls[i].more
	d.redirect, d.asking = nil, false
	r.retry(b, i, backoff(d.tries))
}

// retry sends call i, which has not run, again after delay, if there is time.
func (r *Router) retry(b *Batch, i int32, delay time.Duration) {
	c, d := &b.calls[i], b.calls[i].more
	d.tries++
	d.retryAt = link.Now() + delay
	switch {
	case r.tasks.Ctx.Err() != nil:
		b.fail(c, link.ErrClosed)
	case d.retryAt >= d.deadline, delay > 0 && d.retryAt >= d.deadline-b.caller.Timeout/10:
		// A write that is sent at the last moment could turn a clean refusal into
		// an unknown outcome.
		b.finish(c, NotRun)
	default:
		b.delayed = append(b.delayed, i)
	}
}

// backoff doubles with each try, and is 0 for a negative one. The jitter keeps
// callers from returning to a recovering node all at once.
func backoff(try int) time.Duration {
	if try < 0 {
		return 0
	}
	limit := min(2*time.Millisecond<<min(try, 10), maxBackoff)
	return limit/2 + rand.N(limit/2)
}
