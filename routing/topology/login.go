package topology

import (
	"cmp"
	"sync"
)

// Login is a user and a password that may change at any time.
type Login struct {
	User string
	read func() string

	mu      sync.Mutex
	current string
	proven  bool // a server has accepted current
	// previous is the last password before current that a server accepted. A
	// file often changes a little before every server knows its new contents.
	previous string
}

func newLogin(user, password string, read func() string) *Login {
	l := &Login{User: user, read: func() string { return password }}
	if read != nil {
		l.read = func() string { return cmp.Or(read(), password) }
	}
	return l
}

// passwords returns the password, and the one to try if that is refused, or "".
func (l *Login) passwords() (current, previous string) {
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

// Password returns the password as it is now.
func (l *Login) Password() string {
	current, _ := l.passwords()
	return current
}

// Accepted notes that a server has taken password.
func (l *Login) Accepted(password string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.proven = l.proven || password == l.current
}
