// Package settings turns the shared settings from text into values, for the
// cluster and for each namespace. One entry in Table gives a setting its parsing,
// its check, its help and its row in docs/settings.md.
package settings

import (
	"fmt"
	"strings"
)

// Setting is one entry of Table.
type Setting struct {
	Name, Help string
	Default    string
	Accepts    string // the values that it takes, in words
	// PerNamespace says that one namespace may have a value of its own.
	PerNamespace bool

	// automatic says that gateways set it themselves.
	automatic bool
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
	return Setting{
		Name: name, Help: help, Accepts: k.accepts, Default: k.format(get(new(Defaults()))),
		assign: func(s *target, text string) (string, error) {
			word := strings.TrimSpace(text)
			if !k.keepsCase {
				word = strings.ToLower(word)
			}
			v, ok := k.parse(word)
			if !ok {
				return "", fmt.Errorf("%s takes %s, not %.40q", name, k.accepts, text)
			}
			set(s, v)
			return k.format(v), nil
		},
	}
}

// perNamespace lets one namespace have a value of its own.
func (s Setting) perNamespace() Setting {
	s.PerNamespace = true
	return s
}

// setByGateways marks a setting that gateways turn on when clients need it. A file
// or a revision that does not mention it leaves it as it is.
func (s Setting) setByGateways() Setting {
	s.automatic = true
	return s
}
