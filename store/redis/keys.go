package redis

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// spreader comes between the prefix and a key whose tag is to be ignored. Redis
// hashes a whole key if its first braces are empty. No key of the text protocol
// has a space, so none is mistaken for a spread one.
const spreader = "{} "

// keyPrefix is what the Redis keys of a namespace start with. A valid name has
// no colon, so no prefix starts with another, and no character that SCAN's
// patterns give a meaning to.
func keyPrefix(namespace string) (string, error) {
	namespace, err := rules.Namespace(namespace)
	if namespace == store.DefaultNamespace {
		return "rc:", err
	}
	return "rc." + namespace + ":", err
}

// needsSpreader reports whether key gets the spreader when tags are ignored. One
// that begins like it does too, so that no two keys meet.
func needsSpreader(key []byte) bool {
	open := bytes.IndexByte(key, '{')
	return open >= 0 && (bytes.IndexByte(key[open+1:], '}') > 0 || bytes.HasPrefix(key, []byte(spreader)))
}

// prefixOf returns what comes before key in Redis.
func (r *run) prefixOf(key []byte) string {
	if r.batch.IgnoreHashTags && needsSpreader(key) {
		return r.spreadPrefix
	}
	return r.prefix
}
