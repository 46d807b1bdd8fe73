package redis

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// The fields of an item's hash, in format 1.
const (
	rawField   = "d"
	hexField   = "v"
	flagsField = "f"
	casField   = "c"
	// stateField is "<format>:<marks>:<last use>:<lock deadline>", and absent
	// from an item that has none of the last three.
	stateField = "m"
)

var (
	errNewerFormat = fmt.Errorf("%w: the item is in a format newer than 1; upgrade this gateway", store.ErrRefused)
	errBrokenState = errors.New("the item's state is in no known format")
)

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

// stateLetters spell each store.State, lowest bit first, in the script's
// replies and in the marks of stateField.
const stateLetters = "WXZHNL"

func parseLetters(letters []byte) (state store.State) {
	for i := range len(stateLetters) {
		if bytes.IndexByte(letters, stateLetters[i]) >= 0 {
			state |= 1 << i
		}
	}
	return state
}

// itemState is what stateField holds.
type itemState struct {
	marks       store.State
	used        int64 // Unix seconds, or 0 if the CAS tells
	lockedUntil int64 // Unix milliseconds
}

// parseState reads stateField. It fails with errNewerFormat or errBrokenState.
func parseState(field []byte) (itemState, error) {
	colon := []byte(":")
	version, rest, ok := bytes.Cut(field, colon)
	if ok && len(version) > 0 && digits(version) && decimal(version, math.MaxUint64, math.MaxUint64) > 1 {
		return itemState{}, errNewerFormat
	}
	marks, rest, _ := bytes.Cut(rest, colon)
	used, lock, ok := bytes.Cut(rest, colon)
	state := itemState{
		marks:       parseLetters(marks),
		used:        int64(decimal(used, math.MaxInt64, 0)),
		lockedUntil: int64(decimal(lock, math.MaxInt64, 0)),
	}
	for _, letter := range []string{"X", "Z", "H"} {
		marks = bytes.TrimPrefix(marks, []byte(letter))
	}
	if !ok || string(version) != "1" || len(marks) > 0 || !digits(used) || !digits(lock) {
		return itemState{}, errBrokenState
	}
	return state, nil
}

// idle is the seconds since the last use of an item, which is the write that
// its CAS is the time of unless the state says otherwise.
func (s itemState) idle(cas uint64, seconds int64) int64 {
	switch {
	case s.used != 0:
		return max(seconds-s.used, 0)
	case cas >= 1e15 && cas < 1e16:
		return max(seconds-int64(cas/1e6), 0)
	default:
		return 0
	}
}

func digits(text []byte) bool {
	for _, c := range text {
		if c < '0' || c > '9' {
			return false
		}
	}
	return true
}

// decimal is text as a number of at most limit, or else otherwise.
func decimal(text []byte, limit, otherwise uint64) (n uint64) {
	if len(text) == 0 {
		return otherwise
	}
	for _, c := range text {
		digit := uint64(c - '0')
		if digit > 9 || n > math.MaxUint64/10 || n*10+digit < digit {
			return otherwise
		}
		n = n*10 + digit
	}
	if n > limit {
		return otherwise
	}
	return n
}
