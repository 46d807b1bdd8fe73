// Package settings turns the shared settings from text into gateway.Settings.
// One entry in Table gives a setting its parsing, its check, its help and its
// row in docs/settings.md.
package settings

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redcouch/redcouch/gateway"
)

// Setting is one entry of Table.
type Setting struct {
	Name, Help string
	Default    string
	Accepts    string // the values that it takes, in words

	// feature is what a node must have to follow the values in needy, or with
	// none listed, any value but the default.
	feature string
	needy   []string

	// assign stores a value in s, and returns its one stored spelling.
	assign func(s *target, text string) (string, error)
}

// declare makes a setting of one field.
func declare[T any](name string, k kind[T], field func(*target) *T, help string) Setting {
	return declareWith(name, k, func(s *target) T { return *field(s) }, func(s *target, v T) { *field(s) = v }, help)
}

// declareWith makes a setting that spans several fields.
func declareWith[T any](name string, k kind[T], get func(*target) T, set func(*target, T), help string) Setting {
	defaults := gateway.DefaultSettings()
	return Setting{
		Name: name, Help: help, Accepts: k.accepts, Default: k.format(get(&defaults)),
		assign: func(s *target, text string) (string, error) {
			v, ok := k.parse(strings.ToLower(strings.TrimSpace(text)))
			if !ok {
				return "", fmt.Errorf("%s takes %s, not %.40q", name, k.accepts, text)
			}
			set(s, v)
			return k.format(v), nil
		},
	}
}

// Values holds the settings that an operator has set. The rest follow their
// defaults.
type Values map[string]string

// Of returns the value in force for s.
func (v Values) Of(s Setting) string {
	if text, ok := v[s.Name]; ok {
		return text
	}
	return s.Default
}

// Resolve applies v to the defaults. It passes over names that it does not
// know, which a newer gateway stores during a rolling upgrade.
func (v Values) Resolve() (gateway.Settings, error) {
	resolved := gateway.DefaultSettings()
	for _, s := range Table() {
		if _, err := s.assign(&resolved, v.Of(s)); err != nil {
			return gateway.Settings{}, err
		}
	}
	return resolved, nil
}

// Unknown lists the names that Resolve passes over.
func (v Values) Unknown() []string {
	rest := maps.Clone(v)
	for _, s := range Table() {
		delete(rest, s.Name)
	}
	return slices.Sorted(maps.Keys(rest))
}

// Edit is a checked change of some settings.
type Edit struct {
	set   Values
	unset []string
}

// NewEdit checks a change whole. With replace, every setting that is not in set
// returns to its default.
func NewEdit(set map[string]string, unset []string, replace bool) (Edit, error) {
	e := Edit{set: Values{}}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		s, err := Find(name)
		if err != nil {
			return Edit{}, err
		}
		if _, twice := e.set[s.Name]; twice {
			return Edit{}, fmt.Errorf("%s is set twice", s.Name)
		}
		if e.set[s.Name], err = s.assign(&target{}, set[name]); err != nil {
			return Edit{}, err
		}
	}
	for _, name := range unset {
		s, err := Find(name)
		if err != nil {
			return Edit{}, err
		}
		if _, both := e.set[s.Name]; both {
			return Edit{}, fmt.Errorf("%s is both set and unset", s.Name)
		}
		e.unset = append(e.unset, s.Name)
	}
	if replace {
		for _, s := range Table() {
			e.unset = append(e.unset, s.Name)
		}
	}
	return e, nil
}

// Apply returns v as changed by e.
func (e Edit) Apply(v Values) Values {
	next := Values{}
	maps.Copy(next, v)
	for _, name := range e.unset {
		delete(next, name)
	}
	maps.Copy(next, e.set)
	return next
}

// Change is one line of a diff. Old and New are the values in force.
type Change struct {
	Name  string `json:"name"`
	Old   string `json:"old"`
	New   string `json:"new"`
	Unset bool   `json:"unset,omitempty"` // it follows the default afterwards
}

// Diff lists what differs, by name.
func Diff(from, to Values) []Change {
	all := Table()
	for _, name := range (Edit{set: to}).Apply(from).Unknown() {
		all = append(all, Setting{Name: name})
	}
	var changes []Change
	for _, s := range all {
		if from[s.Name] != to[s.Name] {
			changes = append(changes, Change{s.Name, from.Of(s), to.Of(s), to[s.Name] == ""})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return strings.Compare(a.Name, b.Name) })
	return changes
}
