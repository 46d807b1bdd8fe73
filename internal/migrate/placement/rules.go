package placement

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/redcouch/redcouch/store"
)

// maxGroups keeps the search for a key's group short.
const maxGroups = 32

// Rules are how all the clients of a pool place their keys.
type Rules struct {
	// Scheme places the keys of no group. Their clients put Strip before a key,
	// and leave it out of the hash.
	Scheme Scheme
	Strip  string
	Groups []Group
}

// Group is the keys with a prefix, which a client of their own places. The longest
// prefix wins. It is stored.
type Group struct {
	Prefix string `json:"prefix"`
	Scheme Scheme `json:"placement"`
	// Stripped says that the prefix is left out of the hash.
	Stripped bool `json:"stripped,omitempty"`
}

// ParseRules reads the values of --placement, each [PREFIX=]NAME, and of
// --strip-prefix. What they leave open is for Detect to find.
func ParseRules(placements, strips []string) (r Rules, _ error) {
	for _, text := range placements {
		untagged, _ := Scheme(text).cutTag()
		at := strings.LastIndexByte(string(untagged), '=')
		g := Group{Prefix: text[:max(at, 0)], Scheme: Scheme(text[at+1:])}
		switch _, err := newPickers(make([]Server, 1)).of(g.Scheme); {
		case text == "":
		case g.Scheme == "":
			return r, fmt.Errorf("--placement %.100q has no name after its =", text)
		case err != nil:
			return r, err
		case g.Prefix == "" && r.Scheme != "", r.find(g.Prefix) != nil:
			return r, fmt.Errorf("--placement is given twice for %s; write PREFIX=NAME for each group of keys", keysOf(g.Prefix))
		case g.Prefix == "":
			r.Scheme = g.Scheme
		default:
			r.Groups = append(r.Groups, g)
		}
	}
	for _, strip := range strips {
		switch g := r.find(strip); {
		case g != nil:
			g.Stripped = true
		case r.Strip == "" || r.Strip == strip:
			r.Strip = strip
		case strip != "":
			r.Groups = append(r.Groups, Group{strip, r.Scheme, true})
		}
	}
	for _, g := range r.all() {
		if len(g.Prefix) >= store.MaxKeyLength || len(r.Strip) >= store.MaxKeyLength {
			return r, errors.New("the prefix is longer than any key")
		} else if !utf8.ValidString(g.Prefix) {
			return r, fmt.Errorf("the prefix %q is not UTF-8; give a shorter one", g.Prefix)
		}
	}
	if len(r.Groups) > maxGroups {
		return r, fmt.Errorf("there are %d groups of keys, and at most %d are supported", len(r.Groups), maxGroups)
	}
	return r, nil
}

// Flags returns the arguments of rcctl that ParseRules reads as r.
func (r Rules) Flags() (args []string) {
	for _, g := range slices.Backward(r.all()) {
		if g.Prefix != "" {
			args = append(args, "--placement", g.Prefix+"="+string(g.Scheme))
		} else if g.Scheme != "" {
			args = append(args, "--placement", string(g.Scheme))
		}
		if strip := r.stripOf(g); strip != "" {
			args = append(args, "--strip-prefix", strip)
		}
	}
	return args
}

// Within reports whether other has all that r names.
func (r Rules) Within(other Rules) bool {
	return (r.Scheme == "" || r.Scheme == other.Scheme) && (r.Strip == "" || r.Strip == other.Strip || other.find(r.Strip) != nil) &&
		!slices.ContainsFunc(r.Groups, func(g Group) bool {
			same := other.find(g.Prefix)
			return same == nil || g.Scheme != "" && g.Scheme != same.Scheme || g.Stripped && !same.Stripped
		})
}

// Novel reports whether some nodes that can migrate cannot follow r.
func (r Rules) Novel() bool { return len(r.Groups) > 0 || !r.Scheme.inSecondRelease() }

func (r Rules) find(prefix string) *Group {
	if i := slices.IndexFunc(r.Groups, func(g Group) bool { return g.Prefix == prefix }); i >= 0 {
		return &r.Groups[i]
	}
	return nil
}

// all returns the groups in the order in which a key tries them. The last has no prefix.
func (r Rules) all() []Group {
	all := append(slices.Clone(r.Groups), Group{Scheme: r.Scheme})
	slices.SortStableFunc(all, func(a, b Group) int { return cmp.Compare(len(b.Prefix), len(a.Prefix)) })
	return all
}

func (r Rules) stripOf(g Group) string {
	switch {
	case g.Prefix == "":
		return r.Strip
	case g.Stripped:
		return g.Prefix
	}
	return ""
}

func keysOf(prefix string) string {
	if prefix == "" {
		return "the keys without a prefix"
	}
	return fmt.Sprintf("the keys that begin with %q", prefix)
}

// Quote writes arguments so that a shell reads them back.
func Quote(args ...string) string {
	quoted := slices.Clone(args)
	for i, arg := range args {
		if strings.ContainsFunc(arg, func(r rune) bool {
			return r >= utf8.RuneSelf || isSeparator(byte(r)) && !strings.ContainsRune("-_.,:/=@%+", r)
		}) {
			quoted[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
