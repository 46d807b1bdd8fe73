// Package login knows who a client is and what it may do.
//
//	message ─▶ Session.Authenticate ─▶ limit on guesses ─▶ password or proof ─▶ Session.Enter
//
// A Directory is immutable, and is replaced for each change. A gateway has one Checker. A
// Session belongs to its connection's goroutine, and others may only ask for its
// Identity.
package login

import (
	"bytes"
	"encoding/base32"
	"fmt"

	"github.com/tidwall/btree"
)

// Directory holds the users, by name. An amended one shares nearly all of its
// memory with the one before. The zero Directory is empty.
type Directory struct {
	users  btree.Map[string, *User]
	secret []byte // makes up the salts of decoys
	// namespaces counts the users' rights to each one.
	namespaces btree.Map[string, int]
}

// Amend returns a directory without the removed users, and with the changed ones
// in place of any of the same names. It checks those, and refers to them from then
// on. Only one goroutine at a time may call it.
func (d *Directory) Amend(changed []User, removed []string, secret []byte) (*Directory, error) {
	next := &Directory{users: *d.users.Copy(), secret: secret, namespaces: *d.namespaces.Copy()}
	for _, name := range removed {
		if old, found := next.users.Delete(name); found {
			next.countUser(old, -1)
		}
	}
	listed := make(map[string]bool, len(changed))
	for i := range changed {
		u := &changed[i]
		if err := u.check(); err != nil {
			return nil, fmt.Errorf("user %q: %w", u.Name, err)
		}
		if listed[u.Name] {
			return nil, fmt.Errorf("user %q is listed twice", u.Name)
		}
		listed[u.Name] = true
		if old, found := next.users.Set(u.Name, u); found {
			next.countUser(old, -1)
		}
		next.countUser(u, 1)
	}
	return next, nil
}

func (d *Directory) countUser(u *User, by int) {
	d.count(u.home(), by)
	for _, name := range u.Namespaces {
		d.count(name, by)
	}
}

func (d *Directory) count(namespace string, by int) {
	if ways, _ := d.namespaces.Get(namespace); ways+by > 0 {
		d.namespaces.Set(namespace, ways+by)
	} else {
		d.namespaces.Delete(namespace)
	}
}

// user returns nil if there is none of that name.
func (d *Directory) user(name string) *User {
	u, _ := d.users.Get(name)
	return u
}

// Namespaces is how many namespaces the users reach.
func (d *Directory) Namespaces() int { return d.namespaces.Len() }

// Reaches reports whether any user reaches namespace.
func (d *Directory) Reaches(namespace string) bool {
	_, reached := d.namespaces.Get(namespace)
	return reached
}

// userOrDecoy returns the named user. In place of one that cannot log in, it
// makes up one with a lasting salt and no password, so that a login takes the
// same steps and shows the same things for any name.
func (d *Directory) userOrDecoy(name string) (u *User, known bool) {
	salt := base32.StdEncoding.EncodeToString(keyedHash(d.secret, []byte(name)))[:saltLength]
	if u := d.user(name); u != nil && len(u.Credentials) > 0 {
		return u, true
	}
	return &User{Name: name, Salt: []byte(salt), Iterations: iterations}, false
}

// Admits reports whether a connection may go on as id.
func (d *Directory) Admits(id *Identity) bool {
	if id == nil {
		return true
	}
	u := d.user(id.user)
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
