package login

import (
	"cmp"
	"net/netip"
	"sync/atomic"

	"github.com/redcouch/redcouch/store"
)

// client is the other end of a Session.
type client struct {
	Namespace string          // the only one that its listener serves, or "" for any
	IP        netip.Addr      // invalid on a Unix socket
	Name      string          // for the log
	Gone      <-chan struct{} // ends every wait once it is closed
}

// Session is one connection's login. Call Start and Follow first.
type Session struct {
	checker   *Checker
	client    client
	directory *Directory
	required  bool // a client must log in

	identity atomic.Pointer[Identity]
	user     *User  // identity's, in directory
	bucket   string // "" until one is selected

	// locked holds from the start of a login until one succeeds. A client whose
	// login failed must not carry on in the anonymous namespace.
	locked   bool
	served   bool // a data request has been let through
	failures uint8
	exchange *exchange // between the steps of SCRAM
}

// Start readies s for a client that has not logged in.
func (s *Session) Start(checker *Checker, namespace string, gone <-chan struct{}) {
	s.checker, s.client = checker, client{Namespace: namespace, Gone: gone}
}

// From says where the client is. The IP is invalid on a Unix socket.
func (s *Session) From(ip netip.Addr, name string) { s.client.IP, s.client.Name = ip, name }

// IP is as given to From.
func (s *Session) IP() netip.Addr { return s.client.IP }

// Identity may be called from any goroutine.
func (s *Session) Identity() *Identity { return s.identity.Load() }

// Namespace is the one in use. It may be called from any goroutine.
func (s *Session) Namespace() string {
	if id := s.Identity(); id != nil {
		return id.namespace
	}
	return cmp.Or(s.client.Namespace, store.DefaultNamespace)
}

// Follow takes up a directory and whether a login is required, and reports
// whether s may go on under them.
func (s *Session) Follow(d *Directory, required bool) bool {
	id := s.Identity()
	s.directory, s.required, s.user = d, required, d.user(id.User())
	return d.Admits(id)
}

// Leave begins a login, and ends the one before.
func (s *Session) Leave() {
	s.locked, s.bucket, s.user = true, "", nil
	s.identity.Store(nil)
}

// Enter completes a login, as the user of an Attempt that succeeded.
func (s *Session) Enter(u *User) {
	if u != nil {
		s.become(u, cmp.Or(s.client.Namespace, u.home()))
	}
	s.locked = false
}

func (s *Session) become(u *User, namespace string) {
	s.user = u
	s.identity.Store(&Identity{u.Name, u.Salt, namespace})
}

// SelectBucket moves s to another of its namespaces, and reports whether it may.
func (s *Session) SelectBucket(name string) bool {
	switch u := s.user; {
	case u != nil && u.reaches(name) && s.client.Namespace == "":
		s.become(u, name)
	case name != s.Namespace():
		return false
	}
	s.bucket = name
	return true
}

// Bucket is the selected one, or "".
func (s *Session) Bucket() string { return s.bucket }

// NeedsLogin reports whether the client must log in before it is served.
func (s *Session) NeedsLogin() bool { return s.user == nil && (s.locked || s.required) }

// Tenant is the namespace that s is served in, or "" while it needs a login.
func (s *Session) Tenant() string {
	if s.NeedsLogin() {
		return ""
	}
	return s.Namespace()
}

// ReadOnly reports whether the client may change nothing.
func (s *Session) ReadOnly() bool { return s.user != nil && s.user.ReadOnly }

// MayFlush reports whether the client's rights include flush_all.
func (s *Session) MayFlush() bool { return s.user == nil || s.user.MayFlush && !s.user.ReadOnly }

// Allow reports whether op may run, and takes from it what a reader may not ask for.
func (s *Session) Allow(op *store.Op) bool {
	if s.ReadOnly() {
		if op.Writes() {
			return false
		}
		// Reading must not take a lease, or show in others' h and l flags.
		op.Options &^= store.Leases
		if op.Options.Has(store.WantAccess) {
			op.Options |= store.NoBump
		}
	}
	s.served = true
	return true
}
