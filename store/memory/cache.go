package memory

import (
	"bytes"
	"errors"
	"time"

	"github.com/redcouch/redcouch/store"
)

// The reasons, besides those of package store, that Set refuses a value.
var (
	ErrTooLarge = errors.New("the value is larger than the store")
	ErrLocked   = errors.New("the item is locked")
)

// Get returns a copy of the value of key in the default namespace, and whether
// there is one.
func (s *Store) Get(key string) ([]byte, bool) {
	res := s.doOne(&store.Op{Verb: store.Get, Options: store.WantValue, Key: []byte(key)})
	return bytes.Clone(res.Value), res.Status == store.OK
}

// Set stores a copy of value under key in the default namespace. The item
// expires after ttl, rounded up to a second, or never if ttl is 0.
func (s *Store) Set(key string, value []byte, ttl time.Duration) error {
	res := s.doOne(&store.Op{Verb: store.Set, Key: []byte(key), Value: value, TTL: expiry(ttl)})
	switch res.Status {
	case store.TooLarge:
		return ErrTooLarge
	case store.Locked:
		return ErrLocked
	default:
		return res.Err
	}
}

// Delete removes key from the default namespace, and reports whether it did.
func (s *Store) Delete(key string) bool {
	return s.doOne(&store.Op{Verb: store.Delete, Key: []byte(key)}).Status == store.OK
}

func (s *Store) doOne(op *store.Op) store.Result {
	b := store.Batch{Ops: []store.Op{*op}}
	s.Do(&b)
	return b.Ops[0].Result
}

func expiry(ttl time.Duration) store.Expiry {
	if ttl < 0 {
		return -1
	}
	seconds := store.Expiry(ttl / time.Second)
	if ttl%time.Second != 0 {
		seconds++
	}
	if seconds > store.MaxRelativeExpiry {
		seconds += store.Expiry(time.Now().Unix())
	}
	return seconds
}
