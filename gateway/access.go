package gateway

import (
	"time"

	"github.com/redcouch/redcouch/gateway/internal/observe"
	"github.com/redcouch/redcouch/wire"
)

// refresh takes up a newer snapshot, and reports whether c is to go on.
func (c *conn) refresh() bool {
	if c.g.policy.Load() != c.policy {
		c.resolve()
	}
	if c.ordered(die) {
		c.finish(drop)
	}
	return c.end == open
}

// resolve looks up all that c's requests need. It follows each change of the
// snapshot, and of c's identity, which an Apply meanwhile may have missed.
func (c *conn) resolve() {
	c.policy = c.g.policy.Load()
	if !c.session.Follow(c.policy.directory, !c.policy.open[c.listener.Home()]) {
		c.finish(drop)
	}
	c.tenant = c.g.resolve(c.policy, c.session.Namespace())
	c.ledger = c.g.observer.Ledger(c.session.Tenant())
	c.memory.Join(c.session.Tenant())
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
	c.resolve()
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
	c.session.Enter(a.User)
	c.resolve()
	if a.User != nil && !c.g.conns.setUser(c, a.User.Name, c.tenant.settings.MaxConnectionsPerUser) {
		c.g.observer.Count(observe.RefusedPerUser)
		c.debug("login refused: the user has too many connections")
		c.finish(hangUp)
		return wire.Reply{Outcome: wire.Denied}
	}
	return a.Reply
}
