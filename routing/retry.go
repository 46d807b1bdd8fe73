package routing

import (
	"cmp"
	"math/rand/v2"
	"net"
	"strings"
	"time"
)

const (
	// promptTries covers the longest honest detour: MOVED, ASK, NOSCRIPT.
	promptTries = 3
	maxBackoff  = 100 * time.Millisecond
)

// remedy is the answer to an error with which Redis declines to run a call.
type remedy uint8

const (
	giveUp remedy = iota
	followMoved
	followAsk
	sendSource
	waitForNode
	waitForTopology
	findMaster
)

// remedyFor classifies an error line, and returns what follows its code.
func remedyFor(line string) (remedy, string) {
	line = strings.TrimPrefix(line, "EXECABORT Transaction discarded because of: ")
	code, rest, _ := strings.Cut(line, " ")
	switch code {
	case "MOVED":
		return followMoved, rest
	case "ASK":
		return followAsk, rest
	case "NOSCRIPT":
		return sendSource, rest
	case "TRYAGAIN", "LOADING", "BUSY", "NOREPLICAS":
		return waitForNode, rest
	case "ERR":
		if strings.HasPrefix(rest, "Script attempted to access a non local key") {
			return waitForNode, rest
		}
	case "CLUSTERDOWN", "MASTERDOWN":
		return waitForTopology, rest
	case "READONLY":
		return findMaster, rest
	}
	return giveUp, rest
}

// settle finishes or retries a call that has come back from l.
func (r *Router) settle(b *Batch, c *call, l *link) {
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
	switch remedy, detail := remedyFor(c.reply.Err.Error()); remedy {
	case giveUp:
		from.stats.errors.Add(1)
		b.finish(c)
	case followMoved, followAsk:
		from.stats.redirects.Add(1)
		if remedy == followMoved {
			r.requestRefresh()
		}
		_, addr, _ := strings.Cut(detail, " ")
		if addr = resolve(addr, from.addr); addr == "" {
			r.reroute(b, c)
			return
		}
		c.redirect, c.asking = r.node(addr), remedy == followAsk
		r.retry(b, c, backoff(c.tries-promptTries))
	case sendSource:
		c.withSource = true
		r.retry(b, c, backoff(c.tries-promptTries))
	case findMaster:
		// After a failover, the same name or proxy may lead to another server.
		l.retire(r.now())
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

// resolve turns an address that the node at source gave into one to dial, or
// into "" if it is unknown. Redis leaves out a host that equals its own, and
// the brackets of an IPv6 one.
func resolve(addr, source string) string {
	colon := strings.LastIndexByte(addr, ':')
	if colon < 0 || addr[:colon] == "?" {
		return ""
	}
	sourceHost, _, _ := net.SplitHostPort(source)
	return net.JoinHostPort(cmp.Or(strings.Trim(addr[:colon], "[]"), sourceHost), addr[colon+1:])
}
