package routing

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/redcouch/redcouch/internal/flow"
)

const (
	// promptTries covers the longest honest detour: MOVED, ASK, NOSCRIPT.
	promptTries = 3
	maxBackoff  = 100 * time.Millisecond
)

// settle finishes or retries a call that has come back from l.
func (r *Router) settle(b *Batch, c *call, l *link) {
	if b.only != nil {
		b.finish(c)
		return
	}
	from := l.node
	if c.near.barrier != nil {
		r.settleBarrier(b, c, from)
		return
	}
	switch c.reply.Outcome {
	case Answered, NoRoom:
		r.learn(b, c)
		b.finish(c)
	case Unknown:
		// Sending it again could count an incr twice: the client must decide.
		from.stats.errors.Add(1)
		b.finish(c)
	case NotRun:
		from.stats.errors.Add(1)
		if errors.Is(c.reply.Err, errOverloaded) {
			b.finish(c)
			return
		}
		r.requestRefresh()
		r.reroute(b, c)
	case Refused:
		r.settleRefusal(b, c, l)
	}
}

func (r *Router) settleRefusal(b *Batch, c *call, l *link) {
	from := l.node
	switch remedy, to := from.refused(c.reply.Err); remedy {
	case giveUp:
		from.stats.errors.Add(1)
		b.finish(c)
	case followMoved, followAsk:
		from.stats.redirects.Add(1)
		if remedy == followMoved {
			r.requestRefresh()
		}
		if to == nil {
			r.reroute(b, c)
			return
		}
		c.redirect, c.asking = to, remedy == followAsk
		r.retry(b, c, backoff(c.tries-promptTries))
	case sendSource:
		c.withSource = true
		r.retry(b, c, backoff(c.tries-promptTries))
	case reconnect:
		from.reconnect()
		fallthrough
	case waitForTopology:
		r.requestRefresh()
		fallthrough
	case waitForNode:
		from.stats.errors.Add(1)
		r.waitOut(b, c, &from.refusing)
	}
}

// waitOut reroutes c, unless the outage that it has met is older than the
// batch's timeout. Then each call gets one try, and no more.
func (r *Router) waitOut(b *Batch, c *call, outage *flow.Breaker) {
	now := r.now()
	if outage.Fail(now, now, c.reply.Err); outage.Open(now, b.timeout) != nil {
		b.fail(c, c.reply.Err)
	} else {
		r.reroute(b, c)
	}
}

// reroute retries c after a pause, wherever the table then points.
func (r *Router) reroute(b *Batch, c *call) {
	c.redirect, c.asking = nil, false
	r.retry(b, c, backoff(c.tries))
}

// retry sends c, which has not run, again after delay, if there is time.
func (r *Router) retry(b *Batch, c *call, delay time.Duration) {
	c.reply.Outcome = NotRun
	c.tries++
	c.retryAt = r.now() + delay
	switch {
	case r.ctx.Err() != nil:
		c.reply.Err = errClosed
		b.finish(c)
	case c.retryAt >= c.deadline, delay > 0 && c.retryAt >= c.deadline-b.timeout/10:
		// A write that is sent at the last moment could turn a clean refusal into
		// an unknown outcome.
		b.finish(c)
	default:
		b.delayed = append(b.delayed, c)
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
