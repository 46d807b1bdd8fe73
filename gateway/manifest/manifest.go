// Package manifest lists the Couchbase scopes and collections of a namespace, and changes that list.
package manifest

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

const (
	// unnamed is the name of the scope that every bucket has, and of the collection in it.
	unnamed = "_default"
	// firstID is the least ID that Couchbase does not reserve.
	firstID = 8
	// maxEntries bounds a bucket's scopes and collections together.
	maxEntries = 1000
)

// Manifest lists a bucket's scopes and collections, but for the default ones.
type Manifest struct {
	// UID rises with each change, and is at least the highest ID.
	UID     uint32  `json:"uid"`
	Entries []Entry `json:"entries,omitempty"` // by ID
}

// Entry is a collection, or without a Name a scope.
type Entry struct {
	Scope string `json:"scope"`
	Name  string `json:"name,omitempty"`
	// ID is the same on all gateways and is never used again, since SDKs keep it.
	ID uint32 `json:"id"`
	// MaxTTL, if above 0, is the longest lifetime in seconds.
	MaxTTL int64 `json:"max_ttl,omitempty"`
}

// Path is a collection's name in a store.
func (e Entry) Path() string { return e.Scope + "/" + e.Name }

// Action is what a Change does.
type Action uint8

// The actions.
const (
	Create Action = iota + 1
	Update        // a collection's MaxTTL
	Drop          // a scope with its collections, or a collection
)

// Change is a step from one Manifest to the next. Its Entry has no ID.
type Change struct {
	Action Action
	Entry
	// MakeScope creates a new collection's scope too, if that is missing.
	MakeScope bool
}

// The causes of a refused Change. SDKs pick their errors by these words.
var (
	ErrExists   = errors.New("already exists")
	ErrNotFound = errors.New("is not found")
	ErrInvalid  = errors.New("is not allowed")
)

func (e Entry) is(cause error) error {
	if e.Name == "" {
		return fmt.Errorf("Scope with name %.260q %w", e.Scope, cause) //nolint:staticcheck // SDKs match the capital.
	}
	return fmt.Errorf("Collection with name %.260q in scope %q %w", e.Name, e.Scope, cause)
}

func (e Entry) check() error {
	name := cmp.Or(e.Name, e.Scope)
	switch {
	case !store.ValidScope(name) || name[0] == '_' || name[0] == '%':
		return fmt.Errorf("%w: use 1 to 251 letters, digits and _ - %%, and begin with neither _ nor %%", e.is(ErrInvalid))
	case e.MaxTTL < -1 || e.MaxTTL > math.MaxInt32:
		return fmt.Errorf("a maximum lifetime of %d seconds %w", e.MaxTTL, ErrInvalid)
	}
	return nil
}

// Check refuses a Manifest that no Change leads to.
func (m Manifest) Check() error {
	last := uint32(firstID - 1)
	for _, e := range m.Entries {
		if err := e.check(); err != nil {
			return err
		}
		if e.ID <= last || !store.ValidScope(e.Scope) {
			return fmt.Errorf("the ID %d is out of order, or its scope has a bad name", e.ID)
		}
		last = e.ID
	}
	return nil
}

// Index returns the place in Entries of a collection or a scope, or -1.
func (m Manifest) Index(scope, name string) int {
	return slices.IndexFunc(m.Entries, func(e Entry) bool { return e.Scope == scope && e.Name == name })
}

func (m Manifest) hasScope(scope string) bool { return scope == unnamed || m.Index(scope, "") >= 0 }

// Collection finds a collection that is not the default one.
func (m Manifest) Collection(id uint32) (Entry, bool) {
	i, found := slices.BinarySearchFunc(m.Entries, id, func(e Entry, id uint32) int { return cmp.Compare(e.ID, id) })
	if !found || m.Entries[i].Name == "" {
		return Entry{}, false
	}
	return m.Entries[i], true
}

// With returns m after a change, and the paths of the collections that it drops. The
// next UID, which is also the ID of what is created, is at least from.
func (m Manifest) With(c Change, from uint32) (next Manifest, dropped []string, err error) {
	if scope := (Entry{Scope: c.Scope}); c.Name != "" && !m.hasScope(c.Scope) {
		if !c.MakeScope {
			return m, nil, scope.is(ErrNotFound)
		}
		if m, _, err = m.With(Change{Action: Create, Entry: scope}, from); err != nil {
			return m, nil, err
		}
	}
	next = Manifest{UID: max(m.UID+1, from, firstID), Entries: slices.Clone(m.Entries)}
	i := m.Index(c.Scope, c.Name)
	switch err := c.check(); {
	case err != nil:
		return m, nil, err
	case c.Action == Create && i >= 0:
		return m, nil, c.is(ErrExists)
	case c.Action == Create && len(m.Entries) >= maxEntries:
		return m, nil, fmt.Errorf("%w: a bucket has at most %d of them", c.is(ErrInvalid), maxEntries)
	case c.Action == Create:
		c.ID = next.UID
		next.Entries = append(next.Entries, c.Entry)
	case i < 0:
		return m, nil, c.is(ErrNotFound)
	case c.Action == Update:
		next.Entries[i].MaxTTL = c.MaxTTL
	default:
		next.Entries = slices.DeleteFunc(next.Entries, func(e Entry) bool {
			goes := e.Scope == c.Scope && (c.Name == "" || e.Name == c.Name)
			if goes && e.Name != "" {
				dropped = append(dropped, e.Path())
			}
			return goes
		})
	}
	return next, dropped, nil
}

func hex(id uint32) string { return strconv.FormatUint(uint64(id), 16) }

// Couchbase is m as SDKs read it.
func (m Manifest) Couchbase() []byte {
	type collection struct {
		Name   string `json:"name"`
		UID    string `json:"uid"`
		MaxTTL int64  `json:"maxTTL"`
	}
	type scope struct {
		Name        string       `json:"name"`
		UID         string       `json:"uid"`
		Collections []collection `json:"collections"`
	}
	scopes := []scope{{unnamed, "0", []collection{{unnamed, "0", 0}}}}
	for _, e := range m.Entries {
		if e.Name == "" {
			scopes = append(scopes, scope{e.Scope, hex(e.ID), []collection{}})
		} else if i := slices.IndexFunc(scopes, func(s scope) bool { return s.Name == e.Scope }); i >= 0 {
			scopes[i].Collections = append(scopes[i].Collections, collection{e.Name, hex(e.ID), e.MaxTTL})
		}
	}
	body, _ := json.Marshal(struct { //nolint:errchkjson // Texts and numbers cannot fail.
		UID    string  `json:"uid"`
		Scopes []scope `json:"scopes"`
	}{hex(m.UID), scopes})
	return body
}

// Lacks is the body of a reply that says that m has no such collection or scope.
func (m Manifest) Lacks() []byte { return fmt.Appendf(nil, `{"manifest_uid":"%x"}`, m.UID) }

// Find answers wire.CollectionID for a name such as "scope.collection".
func (m Manifest) Find(fullName string) wire.Reply {
	scope, name, _ := strings.Cut(fullName, ".")
	scope, name = cmp.Or(scope, unnamed), cmp.Or(name, unnamed)
	var id uint32
	switch i := m.Index(scope, name); {
	case i >= 0:
		id = m.Entries[i].ID
	case !m.hasScope(scope):
		return wire.Reply{Outcome: wire.NoScope, Body: m.Lacks()}
	case scope != unnamed || name != unnamed:
		return wire.Reply{Outcome: wire.NoCollection, Body: m.Lacks()}
	}
	return wire.Reply{Body: binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, uint64(m.UID)), id)}
}
