package redis

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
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
	// bornField is when the item last got a whole new value, in microseconds. It
	// is absent if the CAS tells.
	bornField = "b"
)

// placeholderState begins the stateField of a placeholder, which is no item.
const placeholderState = "p:"

var (
	errNewerFormat = fmt.Errorf("%w: the item is in a format newer than 1 for hashes, or 2 for strings; upgrade this gateway", store.ErrRefused)
	errNoItem      = compact.ErrNoItem
)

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

// parseState reads stateField. It fails with errNewerFormat or errNoItem.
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
		return itemState{}, errNoItem
	}
	return state, nil
}

// item is what a read has found, in either format.
type item struct {
	itemState
	value []byte // nil unless it was asked for
	size  int
	flags uint32
	cas   uint64
	born  int64 // Unix microseconds, or -1 if the CAS tells
}

// readHeader fills it from the beginning of a string of the given length, and
// returns the rest of text. It fails with errNewerFormat or errNoItem.
func (it *item) readHeader(text []byte, length int) ([]byte, error) {
	h, rest, err := compact.Read(text)
	if err == nil {
		it.flags, it.cas, it.marks, it.used, it.born = h.Flags, h.CAS, h.State, h.Used, h.Born
		it.size = length - (len(text) - len(rest))
	} else if errors.Is(err, compact.ErrNewer) {
		err = errNewerFormat
	}
	return rest, err
}

// timeOf is the time of a write in microseconds, or 0 if its CAS does not tell.
func timeOf(cas uint64) int64 {
	switch {
	case 1e15 <= cas && cas < 1e16:
		return int64(cas)
	case 1e18 <= cas && cas < 1e19:
		return int64(cas / nodeNumbers)
	default:
		return 0
	}
}

// idle is the seconds since the last write or counted read.
func (it *item) idle(seconds int64) int64 {
	if last := cmp.Or(it.used, timeOf(it.cas)/1e6); last > 0 {
		return max(seconds-last, 0)
	}
	return 0
}

// flushed reports whether a cut takes the item. One that was born more than a
// second from now was stamped by a wrong clock, and may be of any age.
func (it *item) flushed(cut, now int64) bool {
	born := it.born
	if born < 0 {
		born = timeOf(it.cas)
	}
	return born <= cut || born > now+1e6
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
