package cluster

import (
	"bytes"
	"crypto/rand"
	"time"

	"github.com/redcouch/redcouch/admin/internal/settings"
)

// After etcd has lost its data, nodes come back in any order, with snapshots of any
// age, and an operator may make changes in between. The outcome must not depend on
// that order. So the first node stores an origin with what it has, and each node
// whose snapshot is from another origin adds what only it knows:
//
//	a user that only the snapshot has   was added later, if it is outside origin.Seen
//	a user that only etcd has           was deleted, if it is within Past.Seen
//	a user that both have               is as it was changed last
//	later settings than origin.Base     replace those, under the changes made since

// origin says when and from what etcd was last filled.
type origin struct {
	Format stamp     `json:"format"`
	ID     string    `json:"id"`
	Time   time.Time `json:"time"`
	// Seen covers the Past.Seen of the snapshots that went into it.
	Seen span `json:"seen,omitzero"`
	// Base is the newest settings of those snapshots, or else the first values.
	Base Settings `json:"base"`
}

func (o origin) check() error { return need(o.ID != "", "id") }

// Past says where a snapshot's users and settings came from.
type Past struct {
	Origin string `json:"origin,omitempty"`
	Etcd   string `json:"etcd,omitempty"` // as Conn.Name
	// Revision is one of etcd's at which it had exactly these users.
	Revision int64 `json:"revision,omitempty"`
	// Seen covers the creation of every user that it ever had.
	Seen span `json:"seen,omitzero"`
}

// span is a stretch of time, with both ends. The zero value is empty.
type span struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

func (s span) has(t time.Time) bool { return !s.To.IsZero() && !t.Before(s.From) && !t.After(s.To) }

func (s span) with(t time.Time) span {
	if s.To.IsZero() || t.Before(s.From) {
		s.From = t
	}
	s.To = latest(s.To, t)
	return s
}

// setUsers gives s other users, and remembers having seen them.
func (s *Snapshot) setUsers(users Users) {
	changed, _ := users.Since(s.Users)
	for _, u := range changed {
		s.Past.Seen = s.Past.Seen.with(u.Created)
	}
	s.Users = users
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func (u User) changed() time.Time { return latest(u.PasswordSet, u.Updated) }

// repairOf returns what etcd lacks of s, as m shows it with its users. etcd is the
// name by which it is reached.
func (s *Snapshot) repairOf(m *mirror, etcd string) repair {
	stored, present := get[Settings](m, settingsKey)
	from, filled := get[origin](m, originKey)
	held, _ := get[secret](m, secretKey)
	// A node that is moved to another cluster must not bring its users along.
	kin := s.Past.Etcd == etcd || len(s.Secret) > 0 && bytes.Equal(s.Secret, held.Secret)
	elsewhere := filled && from.ID != s.Past.Origin
	switch {
	case !present && (s.configured() || s.Settings.First):
		return s.replace(m)
	case !s.configured():
		return repair{}
	case stored.First && (!s.Settings.First || kin && elsewhere && s.Settings.Time.Before(stored.Time)):
		return s.replace(m)
	case kin && elsewhere && !stored.First:
		return s.merge(m, from, stored)
	case kin:
		return s.revived(m)
	}
	return repair{}
}

// replace makes etcd hold exactly what s does.
func (s *Snapshot) replace(m *mirror) repair {
	began := latest(time.Now().UTC(), latest(s.Past.Seen.To, s.Settings.Time).Add(time.Microsecond))
	r := repair{settings: &s.Settings, origin: &origin{ID: rand.Text(), Time: began, Seen: s.Past.Seen, Base: s.Settings}}
	for u := range s.Users.All() {
		if theirs, _ := get[User](m, userKeys+u.Name); encode(theirs) != encode(u) {
			r.put = append(r.put, u)
		}
	}
	r.remove = s.lacks(m, func(User, entry) bool { return true })
	return r
}

// merge adds what s knows to an etcd that was filled from elsewhere.
func (s *Snapshot) merge(m *mirror, from origin, stored Settings) repair {
	mine, next := s.Settings, from
	newer := !mine.First && (from.Base.First || mine.Revision > from.Base.Revision) ||
		mine.First && from.Base.First && mine.Time.Before(from.Base.Time)
	// What is younger than the origin came out of it.
	newer = newer && mine.Time.Before(from.Time)
	if mine.First && !newer {
		return repair{}
	}
	firstUser := func(u User) bool { return newer && from.Base.First && u.changed().Equal(from.Base.Time) }

	var r repair
	for u := range s.Users.All() {
		theirs, readable := get[User](m, userKeys+u.Name)
		unheardOf := !m.has(userKeys+u.Name) && !from.Seen.has(u.Created) && u.Created.Before(from.Time)
		if unheardOf || readable && (u.changed().After(theirs.changed()) || firstUser(theirs)) {
			r.put = append(r.put, u)
		}
		if u.Created.Before(from.Time) {
			next.Seen = next.Seen.with(u.Created)
		}
	}
	r.remove = s.lacks(m, func(u User, _ entry) bool { return s.Past.Seen.has(u.Created) || firstUser(u) })
	if seen := s.Past.Seen; !seen.To.IsZero() && seen.To.Before(from.Time) {
		next.Seen = next.Seen.with(seen.From).with(seen.To)
	}
	if newer {
		next.Base, r.settings = mine, new(mine.under(from.Base, stored))
	}
	if len(r.put) > 0 || encode(next) != encode(from) {
		r.origin = &next
	}
	return r
}

// under returns s with the changes that led from base to stored.
func (s Settings) under(base, stored Settings) Settings {
	own, changes := s.Own(), settings.Diff(base.Own(), stored.Own())
	for _, c := range changes {
		if own[c.Name] = c.New; c.Unset {
			delete(own, c.Name)
		}
	}
	next := s.with(own)
	if next.First = false; len(changes) > 0 || s.Revision < stored.Revision {
		next.Revision, next.Time, next.Author = max(s.Revision, stored.Revision)+1, time.Now().UTC(), ""
		next.Comment, next.Changes = "put back from a node's snapshot", settings.Diff(stored.Values, next.Values)
	}
	return next
}

// revived deletes the users that a restored backup has brought back. Each is older
// than a moment at which s saw etcd without it.
func (s *Snapshot) revived(m *mirror) repair {
	return repair{remove: s.lacks(m, func(u User, e entry) bool {
		return e.revision <= s.Past.Revision && s.Past.Seen.has(u.Created)
	})}
}

// lacks names the picked users that m has and s has not.
func (s *Snapshot) lacks(m *mirror, picked func(User, entry) bool) (names []string) {
	for _, name := range m.names(userKeys) {
		if u, readable := get[User](m, userKeys+name); readable && s.Users.find(name) == nil && picked(u, m.entries[userKeys+name]) {
			names = append(names, name)
		}
	}
	return names
}
