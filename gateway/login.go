package gateway

import (
	"bytes"
	"strconv"
	"strings"
	"time"

	"github.com/redcouch/redcouch/wire"
)

// A failed login is answered no sooner than this after it arrived, and twice as
// late for each failure before it on the connection, up to maxDoublings times.
// Counting from the arrival also hides how long the check took.
const (
	failureDelay = 100 * time.Millisecond
	maxDoublings = 5
)

// attempt is the result of one login message.
type attempt struct {
	reply wire.Reply
	name  string // as the client gave it
	user  *User  // who it proved to be; nil if nobody, or if anyone may enter
}

func failed(name string) attempt {
	return attempt{reply: wire.Reply{Outcome: wire.LoginFailed}, name: name}
}

// open reports whether there are no logins to check.
func (v *view) open() bool { return len(v.users) == 0 && !v.Settings.AuthRequired }

// mechanisms is the reply to a SASL list.
func (v *view) mechanisms() []byte {
	var names []string
	if !v.open() {
		for spelling := range 2 {
			for _, m := range scramMechanisms() {
				names = append(names, m.names[spelling])
			}
		}
	}
	return []byte(strings.Join(append(names, "PLAIN"), " "))
}

// login handles a text login or a SASL message. Its outcome is Denied if the
// user has too many connections.
func (c *conn) login(r *request) wire.Reply {
	s, start := &c.session, c.g.now()
	exchange := s.exchange
	s.locked, s.bucket, s.exchange = true, "", nil
	c.become(nil, "")
	c.g.conns.setUser(c, "", 0)

	a := c.authenticate(r, exchange)
	if a.reply.Outcome == wire.LoginContinue {
		return a.reply
	}
	c.g.meter.add(logins, 1)
	if a.reply.Outcome != wire.Done {
		c.g.meter.add(loginErrors, 1)
		c.logFailure("login failed", a.name)
		pause(start+failureDelay<<s.failures-c.g.now(), c.killed)
		s.failures = min(s.failures+1, maxDoublings)
		return a.reply
	}
	if a.user != nil {
		if !c.g.conns.setUser(c, a.user.Name, c.view.Settings.MaxConnectionsPerUser) {
			c.g.meter.add(refusedPerUser, 1)
			c.debug("login refused: the user has too many connections")
			c.finish(hangUp)
			return wire.Reply{Outcome: wire.Denied}
		}
		c.become(a.user, a.user.home())
	}
	s.locked = false
	return a.reply
}

func (c *conn) authenticate(r *request, exchange *exchange) attempt {
	switch {
	case len(r.Body) > maxLoginMessage:
		return failed("")
	case r.Command == wire.Data:
		name, password, ok := bytes.Cut(r.Body, []byte(" "))
		if !ok {
			return attempt{reply: wire.Reply{Outcome: wire.LoginMalformed}}
		}
		return c.checkPassword(string(name), string(password))
	case r.Command == wire.SASLStep:
		return exchange.finish(c.view, string(r.Body))
	case string(r.Name) != "PLAIN":
		var a attempt
		c.session.exchange, a = startExchange(c.view, string(r.Name), string(r.Body))
		return a
	case c.view.open():
		// The RedCouch module takes any login, and this one grants nothing.
		return attempt{}
	}
	parts := strings.Split(string(r.Body), "\x00")
	if len(parts) != 3 {
		return failed("")
	}
	// The first part asks to act as someone else. Clients fill it with all sorts
	// of things, and ignoring it grants only the rights of the password's owner.
	return c.checkPassword(parts[1], parts[2])
}

func (c *conn) checkPassword(name, password string) attempt {
	u, known := c.view.userOrDecoy(name)
	ok, err := c.g.passwords.check(u, password, c.killed)
	switch {
	case err != nil:
		return attempt{reply: wire.Reply{Outcome: wire.Failure, Err: err}, name: name}
	case !ok || !known:
		return failed(name)
	}
	return attempt{name: name, user: u}
}

// logFailure names only a user that exists. Any other name may be a password
// in the wrong place, or the start of a value.
func (c *conn) logFailure(message, name string) {
	if !c.g.passwords.logLimit.Allow() {
		return
	}
	if c.view.users[name] == nil {
		name = "(unknown)"
	}
	c.g.log.Warn(message, "user", name, "client", c.remote())
}

// quote makes text that may hold a client's bytes safe for a log.
func quote(text string) string {
	quoted := strconv.QuoteToASCII(text)
	return quoted[1 : len(quoted)-1]
}
