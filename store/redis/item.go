package redis

import (
	"bytes"
	"cmp"
	"fmt"
	"math"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/compact"
)

var (
	errNewerFormat = fmt.Errorf("%w: the item is in a format newer than 1 for hashes, or 3 for strings; upgrade this gateway", store.ErrRefused)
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

// itemState is what most items lack.
type itemState struct {
	marks       store.State
	used        int64 // Unix seconds, or 0 if the CAS tells
	lockedUntil int64 // Unix milliseconds
}

// item is what a read has found, in any encoding.
type item struct {
	itemState
	value      []byte // nil unless it was asked for
	attributes []byte // likewise
	size       int
	flags      uint32
	cas        uint64
	born       int64 // Unix microseconds, or -1 if the CAS tells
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

// birth is when the item last got a value that owes nothing to the one before.
func (it *item) birth() int64 {
	if it.born < 0 {
		return timeOf(it.cas)
	}
	return it.born
}

// flushed reports whether a cut takes the item. One that was born well after now
// was stamped by a wrong clock, and may be of any age.
func (it *item) flushed(cut, now int64) bool {
	return it.birth() <= cut || it.birth() > now+wrongBy.Microseconds()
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
