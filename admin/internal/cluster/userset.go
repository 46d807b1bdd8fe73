package cluster

import (
	"encoding/json"
	"iter"
	"reflect"
	"slices"

	"github.com/tidwall/btree"
)

// Users is an immutable set of users. A changed copy shares nearly all of its
// memory, so that a change costs about the same however many there are. The
// zero value is empty.
type Users struct {
	byName *btree.Map[string, *User]
	// It differs from the set that it was made from only in the touched names.
	parent  *btree.Map[string, *User]
	touched []string
}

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

// List returns the users by name.
func (s Users) List() []User { return slices.Collect(s.All()) }

func (s Users) with(users ...User) Users { return s.amended(users, nil) }

// amended may be called on a set by only one goroutine at a time.
func (s Users) amended(changed []User, removed []string) Users {
	if len(changed)+len(removed) == 0 {
		return s
	}
	next := Users{byName: new(btree.Map[string, *User]), parent: s.byName, touched: slices.Clone(removed)}
	if s.byName != nil {
		next.byName = s.byName.Copy()
	}
	for _, u := range changed {
		next.byName.Set(u.Name, &u)
		next.touched = append(next.touched, u.Name)
	}
	for _, name := range removed {
		next.byName.Delete(name)
	}
	return next
}

// Since returns how s differs from old. It looks at every user only if s was not
// made from old.
func (s Users) Since(old Users) (changed []User, removed []string) {
	if s.byName == old.byName {
		return nil, nil
	}
	names := slices.Clone(s.touched)
	if s.parent != old.byName {
		for _, set := range []Users{s, old} {
			for u := range set.All() {
				names = append(names, u.Name)
			}
		}
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		switch u := s.find(name); {
		case reflect.DeepEqual(u, old.find(name)):
		case u == nil:
			removed = append(removed, name)
		default:
			changed = append(changed, *u)
		}
	}
	return changed, removed
}

// MarshalJSON writes a list.
func (s Users) MarshalJSON() ([]byte, error) { return json.Marshal(s.List()) }

// UnmarshalJSON reads a list.
func (s *Users) UnmarshalJSON(data []byte) error {
	var users []User
	err := json.Unmarshal(data, &users)
	*s = Users{}.with(users...)
	return err
}
