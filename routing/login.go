package routing

import (
	"cmp"
	"sync"
	"time"
)

// loginCheck is how often the password is looked at for the sake of open links.
const loginCheck = time.Second

// login is a user and a password that may change at any time.
type login struct {
	user string
	read func() string

	mu      sync.Mutex
	current string
	proven  bool // a server has accepted current
	// previous is the last password before current that a server accepted. A
	// file often changes a little before every server knows its new contents.
	previous string
}

func newLogin(user, password string, read func() string) *login {
	l := &login{user: user, read: func() string { return password }}
	if read != nil {
		l.read = func() string { return cmp.Or(read(), password) }
	}
	return l
}

// passwords returns the password, and the one to try if that is refused, or "".
func (l *login) passwords() (current, previous string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := l.read(); now != l.current {
		if l.proven {
			l.previous = l.current
		}
		l.current, l.proven = now, false
	}
	if l.previous == l.current {
		return l.current, ""
	}
	return l.current, l.previous
}

func (l *login) password() string {
	current, _ := l.passwords()
	return current
}

func (l *login) accepted(password string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.proven = l.proven || password == l.current
}

// followLogin has open links log in again once the password has changed, since
// a server ends the session of a token that has expired.
func (r *Router) followLogin() {
	for last := r.target.data.password(); r.pause(loginCheck, nil); {
		password := r.target.data.password()
		var logins sync.WaitGroup
		for _, n := range r.allNodes() {
			if (n.oldLogin.Swap(false) || password != last) && password != "" {
				logins.Go(func() { n.logInAgain(password) })
			}
		}
		logins.Wait()
		last = password
	}
}

// logInAgain sends AUTH among the calls of each link. A link whose AUTH is
// refused keeps its session, and is tried again at the next check.
func (n *node) logInAgain(password string) {
	as, args := n.router.target.data, []string{password}
	if as.user != "" {
		args = []string{as.user, password}
	}
	for l := range n.links() {
		err := l.aside("AUTH", args...)
		if err == nil {
			as.accepted(password)
			continue
		}
		n.oldLogin.Store(true)
		n.noteRefusal(withoutPassword(err, password))
	}
}
