package cluster

import (
	"encoding/json"
	"iter"
	"slices"

	"github.com/tidwall/btree"
)

// Users is an immutable set of users. A changed copy shares nearly all of its
// memory, so that a change costs about the same however many there are. The
// zero value is empty.
type Users struct{ byName *btree.Map[string, *User] }

// Len is the number of users.
func (s Users) Len() int {
	if s.byName == nil {
		return 0
	}
	return s.byName.Len()
}

// All yields the users by name.
func (s Users) All() iter.Seq[User] {
	return func(yield func(User) bool) {
		if s.byName != nil {
			s.byName.Scan(func(_ string, u *User) bool { return yield(*u) })
		}
	}
}

// find returns nil if there is no such user.
func (s Users) find(name string) *User {
	if s.byName == nil {
		return nil
	}
	u, _ := s.byName.Get(name)
	return u
}

// draft returns a copy that may be changed until it is shared. Two goroutines
// may not draft from one set at once.
func (s Users) draft() Users {
	if s.byName == nil {
		return Users{new(btree.Map[string, *User])}
	}
	return Users{s.byName.Copy()}
}

func (s Users) with(users ...User) Users {
	next := s.draft()
	for _, u := range users {
		next.byName.Set(u.Name, &u)
	}
	return next
}

func (s Users) without(names ...string) Users {
	next := s.draft()
	for _, name := range names {
		next.byName.Delete(name)
	}
	return next
}

// MarshalJSON writes a list.
func (s Users) MarshalJSON() ([]byte, error) { return json.Marshal(slices.Collect(s.All())) }

// UnmarshalJSON reads a list.
func (s *Users) UnmarshalJSON(data []byte) error {
	var users []User
	err := json.Unmarshal(data, &users)
	*s = Users{}.with(users...)
	return err
}
