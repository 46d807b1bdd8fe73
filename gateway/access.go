package gateway

import (
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/wire"
)

// refresh takes up the newest snapshot, and reports whether c is to go on. It
// follows each change of c's identity, which an Apply meanwhile may have missed,
// and which decides whose share of the budget c uses.
func (c *conn) refresh() bool {
	if p := c.g.policy.Load(); p != c.policy {
		if c.policy, c.tenant = p, (tenant{}); !c.session.Follow(p.directory) {
			c.finish(drop)
		}
	}
	if name := c.session.Identity().Namespace(); c.tenant.store == nil || name != c.tenant.terms.Namespace {
		c.tenant = c.policy.tenant(name, c.g.config.Store)
	}
	c.memory.Join(c.session.Tenant())
	if c.ordered(die) {
		c.finish(drop)
	}
	return c.end == open
}

// servedBeforeLogin follows memcached, which in text serves nothing at all.
func servedBeforeLogin(r *request, p protocol) bool {
	switch r.Command {
	case wire.Quit, wire.Hello, wire.ErrorMap, wire.SASLList, wire.SASLAuth, wire.SASLStep:
		return true
	case wire.GetVersion, wire.Noop:
		return p == binaryProtocol
	default:
		return r.Command == wire.Invalid && r.Traits.Has(wire.Close)
	}
}

// refuseStranger ends a connection that has sent more than any login needs.
func (c *conn) refuseStranger() {
	c.g.observer.Count(observe.Denied)
	c.debug("connection refused: a long request came before the login")
	if protocol(c.protocol.Load()) == textProtocol {
		c.refuse("CLIENT_ERROR unauthenticated\r\n")
	} else {
		c.finish(hangUp)
	}
}

// login handles a text login or a SASL message. Its outcome is Denied if the
// user has too many connections.
func (c *conn) login(r *request) wire.Reply {
	arrived := time.Now()
	c.session.Leave()
	c.refresh()
	c.g.conns.setUser(c, "", 0)

	a := c.session.Authenticate(&r.Request)
	if a.Reply.Outcome == wire.LoginContinue {
		return a.Reply
	}
	c.g.observer.Count(observe.Logins)
	if a.Reply.Outcome != wire.Done {
		c.g.observer.Count(observe.LoginErrors)
		if a.Limited() {
			c.g.observer.Count(observe.LoginsLimited)
		}
		c.session.Refuse(a, arrived)
		return a.Reply
	}
	if a.User != nil && !c.g.conns.setUser(c, a.User.Name, c.policy.Settings.MaxConnectionsPerUser) {
		c.g.observer.Count(observe.RefusedPerUser)
		c.debug("login refused: the user has too many connections")
		c.finish(hangUp)
		return wire.Reply{Outcome: wire.Denied}
	}
	c.session.Enter(a.User)
	c.refresh()
	return a.Reply
}
