// Package keyspace names the keys that gateways use in Redis.
//
//	rc:<key>                 an item of the namespace default
//	rc.<namespace>:<key>     an item of any other
//	rc.<namespace>:{} <key>  the same, for a key whose hash tag is ignored
//	rc.<namespace>/<scope>/<collection>:<key>  an item of a collection, also in default
//	rc.:<name>               a mark, which gateways keep about themselves
//
// A namespace's name is not empty and has no colon or slash, so no prefix starts with another.
package keyspace

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

const (
	// Default begins the keys of the default namespace.
	Default = "rc:"
	// Marks begins the keys that hold no items. No namespace reaches them, and the
	// Redis user's pattern for the namespaces covers them.
	Marks = named + ":"
	// Pattern matches every key of every namespace in a SCAN, and the marks.
	Pattern = "rc[:.]*"

	named = "rc."
	// spreader comes before a key whose tag is ignored. Redis hashes a whole key if
	// its first braces are empty. No key of the text protocol has a space, so none
	// is mistaken for a spread one.
	spreader = "{} "
)

// Space is the Redis keys of one namespace.
type Space struct {
	// Prefix begins all of them. It has no character that SCAN's patterns give a meaning to.
	Prefix string
	// Spread begins those whose tag is ignored.
	Spread string
	// Collections begins the keys of all the namespace's collections.
	Collections string
}

// Of returns the Space of a namespace, where "" is the default one. It refuses a
// name that could reach into another's.
func Of(namespace string) (Space, error) {
	namespace, err := rules.Namespace(namespace)
	if err != nil {
		return Space{}, err
	}
	prefix := Default
	if namespace != store.DefaultNamespace {
		prefix = named + namespace + ":"
	}
	return Space{Prefix: prefix, Spread: prefix + spreader, Collections: named + namespace + "/"}, nil
}

// In returns the Space of a collection, whose path must be valid.
func (s *Space) In(collection string) Space {
	prefix := s.Collections + collection + ":"
	return Space{Prefix: prefix, Spread: prefix + spreader}
}

// Pattern matches the namespace's keys in a SCAN, with those of its collections. It
// may match others too.
func (s *Space) Pattern() string {
	if s.Prefix == Default {
		return Pattern
	}
	return strings.TrimSuffix(s.Prefix, ":") + "[:/]*"
}

// Starts returns how the Redis keys begin of the items whose keys begin with prefix,
// with or without those whose tag is ignored.
func (s *Space) Starts(prefix string, spread bool) []string {
	if spread && !strings.HasPrefix(spreader+prefix, prefix) {
		return []string{s.Prefix + prefix, s.Spread + prefix}
	}
	return []string{s.Prefix + prefix}
}

// Holds reports whether a Redis key is the namespace's, or one of its collections'.
func (s *Space) Holds(redisKey string) bool {
	return strings.HasPrefix(redisKey, s.Prefix) || strings.HasPrefix(redisKey, s.Collections)
}

// Before returns what comes before an item's key in Redis.
func (s *Space) Before(key []byte, ignoreTags bool) string {
	if ignoreTags && Tagged(key) {
		return s.Spread
	}
	return s.Prefix
}

// Tagged reports whether the setting hash_tags decides where key is stored. That
// includes a key that begins like a spread one, so that no two keys meet.
func Tagged(key []byte) bool {
	open := bytes.IndexByte(key, '{')
	return open >= 0 && (bytes.IndexByte(key[open+1:], '}') > 0 || bytes.HasPrefix(key, []byte(spreader)))
}

// Name is what a Redis key says of its item.
type Name struct {
	Namespace, Key string
	Collection     string // "" for the default one
	Spread         bool   // it is stored with its tag ignored
}

// Parse takes a Redis key apart. It reports false if that is in no namespace.
func Parse(redisKey string) (Name, bool) {
	head, key, found := strings.Cut(redisKey, ":")
	head, collection, collected := strings.Cut(head, "/")
	namespace, isNamed := strings.CutPrefix(head, named)
	if !isNamed {
		namespace = ""
	}
	space, err := Of(namespace)
	if collected {
		space, found = space.In(collection), found && store.ValidCollection(collection)
	}
	if !found || err != nil || !strings.HasPrefix(redisKey, space.Prefix) {
		return Name{}, false
	}
	name := Name{Namespace: cmp.Or(namespace, store.DefaultNamespace), Key: key, Collection: collection}
	if rest, ok := strings.CutPrefix(key, spreader); ok && Tagged([]byte(rest)) {
		name.Key, name.Spread = rest, true
	}
	return name, true
}

// Overlaps reports whether a key that begins with prefix may be one that gateways use.
func Overlaps(prefix string) bool {
	for _, own := range []string{Default, named} {
		if strings.HasPrefix(prefix, own) || strings.HasPrefix(own, prefix) {
			return true
		}
	}
	return false
}
