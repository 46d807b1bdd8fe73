package settings

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/store"
)

// Values holds the settings that an operator has set, by Key. A namespace follows
// the cluster in the rest, and the cluster follows the defaults.
//
// Namespaces' values stand beside the cluster's because a gateway keeps every key
// that it does not know. So a node without namespaces cannot lose them.
type Values map[string]string

// Key is NAME for the cluster, whose namespace is "", or else NAMESPACE/NAME.
func Key(namespace, name string) string {
	if namespace == "" {
		return name
	}
	return namespace + "/" + name
}

// SplitKey undoes Key.
func SplitKey(key string) (namespace, name string) {
	if namespace, name, nested := strings.Cut(key, "/"); nested {
		return namespace, name
	}
	return "", key
}

// settingAt returns the setting that key holds, if this build follows it there.
func settingAt(key string) (namespace string, _ Setting, known bool) {
	namespace, name := SplitKey(key)
	i := slices.IndexFunc(Table(), func(s Setting) bool { return s.Name == name })
	if i < 0 || key != name && (!Table()[i].PerNamespace || !store.ValidNamespace(namespace)) {
		return namespace, Setting{Name: name}, false
	}
	return namespace, Table()[i], true
}

// Of returns the value of s in force in a namespace, or with "" in the cluster.
func (v Values) Of(namespace string, s Setting) string {
	if text, ok := v[Key(namespace, s.Name)]; ok {
		return text
	}
	if text, ok := v[s.Name]; ok {
		return text
	}
	return s.Default
}

// At is Of, for a key.
func (v Values) At(key string) string {
	namespace, s, _ := settingAt(key)
	return v.Of(namespace, s)
}

// InForce is Values, resolved. Its own fields are the cluster's. It is immutable.
type InForce struct {
	Resolved
	// Namespaces has those with a value of their own.
	Namespaces map[string]*Resolved
}

// In returns a namespace's settings, or with "" the cluster's.
func (f InForce) In(namespace string) Resolved {
	if own := f.Namespaces[namespace]; own != nil {
		return *own
	}
	return f.Resolved
}

// Any reports whether the cluster's settings, or any namespace's, pass a test.
func (f InForce) Any(test func(*Resolved) bool) bool {
	return test(&f.Resolved) || slices.ContainsFunc(slices.Collect(maps.Values(f.Namespaces)), test)
}

// AnyLogins reports whether the cluster or any namespace requires logins.
func (f InForce) AnyLogins() bool { return f.Any(func(r *Resolved) bool { return r.AuthRequired }) }

// Resolve applies v to the defaults. It passes over keys that it does not know,
// which a newer gateway stores during a rolling upgrade.
func (v Values) Resolve() (InForce, error) {
	all := InForce{Resolved: Defaults(), Namespaces: map[string]*Resolved{}}
	for _, s := range Table() {
		if _, err := s.assign(&all.Resolved, v.Of("", s)); err != nil {
			return InForce{}, err
		}
	}
	for key, text := range v {
		namespace, s, known := settingAt(key)
		if !known || namespace == "" {
			continue
		}
		if all.Namespaces[namespace] == nil {
			all.Namespaces[namespace] = new(all.Resolved)
		}
		if _, err := s.assign(all.Namespaces[namespace], text); err != nil {
			return InForce{}, fmt.Errorf("namespace %s: %w", namespace, err)
		}
	}
	return all, nil
}

// Unknown lists the keys that Resolve passes over.
func (v Values) Unknown() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(v)), func(key string) bool {
		_, _, known := settingAt(key)
		return known
	})
}

// Change is one line of a diff. Old and New are the values in force.
type Change struct {
	Name  string `json:"name"` // a Key
	Old   string `json:"old"`
	New   string `json:"new"`
	Unset bool   `json:"unset,omitempty"` // it follows the cluster or the default afterwards
}

// Diff lists what differs, by key.
func Diff(from, to Values) []Change {
	var changes []Change
	for _, key := range slices.Sorted(maps.Keys(Edit{set: to}.Apply(from))) {
		if from[key] != to[key] {
			changes = append(changes, Change{key, from.At(key), to.At(key), to[key] == ""})
		}
	}
	return changes
}
