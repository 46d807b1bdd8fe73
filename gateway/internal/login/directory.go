// Package login knows who a client is and what it may do.
//
//	message ─▶ Session.Authenticate ─▶ limit on guesses ─▶ password or proof ─▶ Session.Enter
//
// A Directory is immutable, and is replaced whole. A gateway has one Checker. A
// Session belongs to its connection's goroutine, and others may only ask for its
// Identity.
package login

import (
	"bytes"
	"encoding/base32"
	"fmt"
	"strings"

	"github.com/redcouch/redcouch/store"
)

// Directory holds the users, by name.
type Directory struct {
	users      map[string]*User
	secret     []byte // makes up the salts of decoys
	required   bool
	namespaces map[string]bool // those that a client can be served in
}

// NewDirectory checks users, and refers to them from then on. If required, a
// client must log in.
func NewDirectory(users []User, secret []byte, required bool) (*Directory, error) {
	d := &Directory{users: make(map[string]*User, len(users)), secret: secret, required: required, namespaces: map[string]bool{}}
	if !required {
		d.namespaces[store.DefaultNamespace] = true
	}
	for i := range users {
		u := &users[i]
		if err := u.check(); err != nil {
			return nil, fmt.Errorf("user %q: %w", u.Name, err)
		}
		if d.users[u.Name] != nil {
			return nil, fmt.Errorf("user %q is listed twice", u.Name)
		}
		d.users[u.Name], d.namespaces[u.home()] = u, true
		for _, name := range u.Namespaces {
			d.namespaces[name] = true
		}
	}
	return d, nil
}

// Required reports whether a client must log in.
func (d *Directory) Required() bool { return d.required }

// Shared reports whether clients can be served in more than one namespace.
func (d *Directory) Shared() bool { return len(d.namespaces) > 1 }

// Serves reports whether any client can be served in namespace.
func (d *Directory) Serves(namespace string) bool { return d.namespaces[namespace] }

// open reports whether there are no logins to check.
func (d *Directory) open() bool { return len(d.users) == 0 && !d.required }

// Mechanisms is the reply to a SASL list.
func (d *Directory) Mechanisms() []byte {
	var names []string
	if !d.open() {
		for spelling := range 2 {
			for _, m := range scramMechanisms() {
				names = append(names, m.names[spelling])
			}
		}
	}
	return []byte(strings.Join(append(names, "PLAIN"), " "))
}

// userOrDecoy returns the named user. In place of one that cannot log in, it
// makes up one with a lasting salt and no password, so that a login takes the
// same steps and shows the same things for any name.
func (d *Directory) userOrDecoy(name string) (u *User, known bool) {
	salt := base32.StdEncoding.EncodeToString(keyedHash(d.secret, []byte(name)))[:saltLength]
	if u := d.users[name]; u != nil && len(u.Credentials) > 0 {
		return u, true
	}
	return &User{Name: name, Salt: []byte(salt), Iterations: iterations}, false
}

// Admits reports whether a connection may go on as id.
func (d *Directory) Admits(id *Identity) bool {
	if id == nil {
		return true
	}
	u := d.users[id.user]
	return u != nil && bytes.Equal(u.Salt, id.salt) && u.reaches(id.namespace)
}

// Identity is who a connection is. It is immutable, and nil without a login.
type Identity struct {
	user      string
	salt      []byte // tells the user from a later one of the same name
	namespace string
}

// User is the user's name, or "" without a login.
func (id *Identity) User() string {
	if id == nil {
		return ""
	}
	return id.user
}

// Namespace is the one in use.
func (id *Identity) Namespace() string {
	if id == nil {
		return store.DefaultNamespace
	}
	return id.namespace
}
