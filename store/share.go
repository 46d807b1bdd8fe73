package store

import (
	"bytes"
	"context"
	"crypto/sha1" //nolint:gosec // It only notices changes, and is the one digest that Redis's Lua has.
	"encoding/binary"
	"fmt"
	"strings"
)

// Share is a rule under which items are bare strings, which Redis clients can use.
// Such an item is only a value and an expiry. Its flags follow from the rule, and
// its CAS is the Digest of its value.
type Share struct {
	// Prefix begins the items' keys, and As takes its place in Redis.
	Prefix, As string
	// IntegerFlags are those of a value that is an integer, and Flags of any other.
	Flags, IntegerFlags uint32
	// Prefix+LockInfix+ID is As+ID+LockSuffix, for clients that name their locks
	// differently. Both are set, or neither.
	LockInfix, LockSuffix string
}

// Shares are the rules of a namespace. No prefix of theirs begins with another.
type Shares []Share

// MaxShares bounds Shares.
const MaxShares = 64

// MaxInteger is the length of the longest value that counts as an integer.
const MaxInteger = 64

// Covers reports whether the rule applies to key. It leaves out a key that would
// meet a lock in Redis.
func (s *Share) Covers(key []byte) bool {
	rest, ok := cutPrefix(key, s.Prefix)
	if !ok || s.LockSuffix == "" {
		return ok
	}
	_, isLock := cutPrefix(rest, s.LockInfix)
	return isLock || !bytes.HasSuffix(rest, []byte(s.LockSuffix))
}

func cutPrefix(key []byte, prefix string) ([]byte, bool) {
	if len(key) < len(prefix) || string(key[:len(prefix)]) != prefix {
		return key, false
	}
	return key[len(prefix):], true
}

// Rest returns what follows As in the Redis key of a key that the rule covers.
func (s *Share) Rest(key []byte) []byte {
	rest := key[len(s.Prefix):]
	if id, isLock := cutPrefix(rest, s.LockInfix); isLock && s.LockSuffix != "" {
		return append(id[:len(id):len(id)], s.LockSuffix...)
	}
	return rest
}

// KeyOf returns the key that a Redis key stands for, if any. It may be too long for a client.
func (s *Share) KeyOf(redisKey string) ([]byte, bool) {
	rest, ok := strings.CutPrefix(redisKey, s.As)
	if s.LockSuffix != "" {
		if id, isLock := strings.CutSuffix(rest, s.LockSuffix); isLock {
			rest = s.LockInfix + id
		} else if strings.HasPrefix(rest, s.LockInfix) {
			return nil, false
		}
	}
	return []byte(s.Prefix + rest), ok
}

// FlagsOf returns the flags of an item with this value.
func (s *Share) FlagsOf(value []byte) uint32 {
	if s.Flags != s.IntegerFlags && isInteger(value) {
		return s.IntegerFlags
	}
	return s.Flags
}

func isInteger(value []byte) bool {
	digits := bytes.TrimPrefix(value, []byte("-"))
	return len(digits) > 0 && len(value) <= MaxInteger && len(bytes.TrimLeft(digits, "0123456789")) == 0
}

// Unpadded returns a counter without the spaces that decr leaves, which Redis's INCR
// refuses. It returns any other value as it is.
func Unpadded(value []byte) []byte {
	const longestCounter = 20
	if number := bytes.TrimRight(value, " "); len(value) <= longestCounter && isInteger(number) && number[0] != '-' {
		return number
	}
	return value
}

// Digest is the CAS of a shared item. It has at most 15 digits, so it is exact in Lua
// and is never taken for a time.
func Digest(value []byte) uint64 {
	sum := sha1.Sum(value) //nolint:gosec // See the import.
	return binary.BigEndian.Uint64(sum[:])>>16 + 1
}

// RuleError is why an operation cannot run on a shared item. Its text is meant for
// clients. It wraps ErrRefused.
type RuleError struct {
	Text string
	// Misfit says that the value's flags are not the rule's.
	Misfit bool
}

func (e RuleError) Error() string { return ErrRefused.Error() + ": " + e.Text }

func (RuleError) Unwrap() error { return ErrRefused }

// bareOptions need nothing but a value and an expiry.
const bareOptions = WantValue | WantSize | WantTTL | WantAccess | NoBump | WithTTL | WithCompare | Leases | IgnoreCAS | KeepTTL | KeepOld | StatusOnly | Patch

// Refusal returns why op cannot run on a bare string, or nil. It does not look at the flags.
func (s *Share) Refusal(op *Op) error {
	allowed := bareOptions
	switch op.Verb {
	case Arithmetic:
		allowed |= WithVivify | DropValue
	case Set:
		allowed |= WithVivify
	}
	if op.Verb <= Arithmetic && op.Options&^allowed == 0 {
		return nil
	}
	return RuleError{Text: fmt.Sprintf("keys under %+q are shared with Redis clients, and have no leases, locks, attributes or chosen CAS", s.Prefix)}
}

// Fits reports whether the flags that op stores are those that a read would give.
func (s *Share) Fits(op *Op) bool {
	return op.Verb != Set || op.Mode == Append || op.Mode == Prepend || op.Flags == s.FlagsOf(op.Value)
}

// Misfit is the error of an operation that does not fit.
func (s *Share) Misfit(op *Op) error {
	return RuleError{Misfit: true, Text: fmt.Sprintf("keys under %+q are shared with Redis clients, and this value needs the flags %d, not %d",
		s.Prefix, s.FlagsOf(op.Value), op.Flags)}
}

// Sharer is a Store that follows Terms.Shares. Find it with As. A key that exists
// throughout a walk is visited, perhaps twice, and visits may run concurrently.
type Sharer interface {
	// OwnKeys walks the keys under prefix that lie in a namespace's own space.
	OwnKeys(ctx context.Context, terms Terms, prefix string, visit func(keys [][]byte) error) error
	// SharedKeys walks those that lie where a rule puts them.
	SharedKeys(ctx context.Context, share Share, visit func(keys [][]byte) error) error
	// ListShared is Lister.List for those.
	ListShared(ctx context.Context, namespace string, share Share, prefix []byte, visit func([]Entry) error) error
	// FlushShared removes them.
	FlushShared(ctx context.Context, share Share) error
	// TidyShared removes the placeholders among them.
	TidyShared(ctx context.Context, share Share) error
}
