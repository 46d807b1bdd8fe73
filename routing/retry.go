package routing

import (
	"math/rand/v2"
	"time"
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
	switch c.reply.Outcome {
	case Answered, NoRoom:
		b.finish(c)
	case Unknown:
		// Sending it again could count an incr twice: the client must decide.
		from.stats.errors.Add(1)
		b.finish(c)
	case NotRun:
		from.stats.errors.Add(1)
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
	case c.retryAt >= b.deadline, delay > 0 && c.retryAt >= b.lastRetry:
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
