package gateway

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// maxLoginMessage bounds a login, and so what a client can make the gateway
// buffer as a value before it has logged in.
const maxLoginMessage = 4 << 10

// ownLoginKey is the key with which the Go client and rcctl log in.
const ownLoginKey = "redcouch:login"

// identity is who a connection is. It is immutable, and nil without a login.
type identity struct {
	user      string
	salt      []byte // tells the user from a later one of the same name
	namespace string
}

func (id *identity) name() string {
	if id == nil {
		return ""
	}
	return id.user
}

func (id *identity) space() string {
	if id == nil {
		return store.DefaultNamespace
	}
	return id.namespace
}

// in returns id's user in v, and whether a connection may go on as id.
func (id *identity) in(v *view) (*User, bool) {
	if id == nil {
		return nil, true
	}
	u := v.users[id.user]
	return u, u != nil && bytes.Equal(u.Salt, id.salt) && u.reaches(id.namespace)
}

// session is a connection's login.
type session struct {
	identity *identity
	user     *User  // identity's, in the connection's view
	bucket   string // "" until one is selected

	// locked holds from the start of a login until one succeeds. A client whose
	// login failed must not carry on in the anonymous namespace.
	locked   bool
	served   bool // a data request has been let through
	failures uint8
	exchange *exchange // between the steps of SCRAM
}

// refresh takes up the newest snapshot, and reports whether c is to go on.
func (c *conn) refresh() bool {
	if v := c.g.view.Load(); v != c.view {
		user, ok := c.session.identity.in(v)
		if !ok {
			c.finish(drop)
		}
		c.view, c.session.user = v, user
	}
	if c.ordered(die) {
		c.finish(drop)
	}
	return c.end == open
}

// become changes c's identity. A snapshot that has come meanwhile may have
// missed the change, so it is looked for afterwards.
func (c *conn) become(u *User, namespace string) {
	c.session.identity, c.session.user = nil, u
	if u != nil {
		c.session.identity = &identity{u.Name, u.Salt, namespace}
	}
	c.identity.Store(c.session.identity)
	c.refresh()
}

func (c *conn) needsLogin() bool {
	return c.session.user == nil && (c.session.locked || c.view.Settings.AuthRequired)
}

func (c *conn) readOnly() bool { return c.session.user != nil && c.session.user.ReadOnly }

func (c *conn) valueLimit() int {
	if c.needsLogin() {
		return maxLoginMessage
	}
	return c.view.Settings.MaxValueSize
}

// admit reports whether op goes to the store. If not, it gives r a verdict, or
// makes it w's barrier.
func (c *conn) admit(w *workspace, r *request, op *store.Op) bool {
	switch {
	case r.Traits.Has(wire.Login) && c.isTextLogin(r, op):
		r.Body, w.barrier = op.Value, r
	case c.needsLogin() && !c.servedBeforeLogin(r):
		r.verdict = wire.LoginRequired
	case r.Command == wire.Noop, r.Command == wire.Invalid:
	case r.Command != wire.Data:
		w.barrier = r
	case c.readOnly() && op.Writes():
		r.verdict = wire.Denied
	default:
		if c.readOnly() {
			// Reading must not take a lease, or show in others' h and l flags.
			op.Options &^= store.Leases
			if op.Options.Has(store.WantAccess) {
				op.Options |= store.NoBump
			}
		}
		c.session.served = true
		return true
	}
	return false
}

// servedBeforeLogin follows memcached, which in text serves nothing at all.
func (c *conn) servedBeforeLogin(r *request) bool {
	switch r.Command {
	case wire.Quit, wire.Hello, wire.ErrorMap, wire.SASLList, wire.SASLAuth, wire.SASLStep:
		return true
	case wire.GetVersion, wire.Noop:
		return protocol(c.protocol.Load()) == binaryProtocol
	default:
		return r.Command == wire.Invalid && r.Traits.Has(wire.Close)
	}
}

// isTextLogin tells a login from an ordinary set. Where a login is optional, an
// application's value may well begin with a user's name, and must be stored. So
// a login is known by its key, or else by a right password in the first request.
// No later value is tried, since that would let a client guess without a delay.
func (c *conn) isTextLogin(r *request, op *store.Op) bool {
	if r.Command != wire.Data || op.Verb != store.Set || c.session.user != nil {
		return false
	}
	if c.needsLogin() {
		return true
	}
	if len(c.view.users) == 0 || len(op.Value) > maxLoginMessage {
		return false
	}
	if string(op.Key) == ownLoginKey {
		return true
	}
	customary := string(op.Key) == "auth" || string(op.Key) == "login"
	if c.session.served && !customary {
		return false
	}
	name, password, ok := bytes.Cut(op.Value, []byte(" "))
	if !ok || c.view.users[string(name)] == nil {
		return false
	}
	if customary || c.checkPassword(string(name), string(password)).reply.Outcome != wire.LoginFailed {
		return true
	}
	c.logFailure("served a first set as an item; if it was a login, its password is wrong", string(name))
	return false
}

// selectBucket moves c to another of its namespaces.
func (c *conn) selectBucket(name string) wire.Outcome {
	switch u := c.session.user; {
	case u != nil && u.reaches(name):
		c.become(u, name)
	case u != nil || name != store.DefaultNamespace:
		return wire.Denied
	}
	c.session.bucket = name
	return wire.Done
}

func (c *conn) mayFlush() bool {
	u := c.session.user
	return c.view.Settings.FlushEnabled && (u == nil || u.MayFlush && !u.ReadOnly)
}
