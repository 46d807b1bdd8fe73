package ascii

import (
	"math"

	"github.com/redcouch/redcouch/store"
)

// memcached reads most numbers as bare digits, in a word of limited length.
const (
	maxWord32 = 11
	maxWord64 = 22
)

// Uint64 parses a CAS or the step of a counter.
func Uint64(word []byte) (uint64, bool) {
	n, ok := digits(word)
	return n, ok && len(word) <= maxWord64
}

// Uint32 parses an unsigned number of 32 bits.
func Uint32(word []byte) (uint32, bool) {
	n, ok := digits(word)
	return uint32(n), ok && len(word) <= maxWord32 && n <= math.MaxUint32
}

// Size parses the length of a value. block is what the value and its line end
// take. It is also given for a length that is readable but refused, such as
// +5, so that the caller can skip the value and not run it as commands.
func Size(word []byte) (size, block int, ok bool) {
	n, negative, ok := signed(word)
	if !ok || len(word) > maxWord32 {
		ok = false
		var readable bool
		if n, negative, readable = loose(word); !readable {
			return 0, 0, false
		}
	}
	// memcached counts the block in a signed 32-bit number.
	if negative && n > 0 || n > math.MaxInt32-uint64(len(EOL)) {
		return 0, 0, false
	}
	return int(n), int(n) + len(EOL), ok
}

// Expiry parses an expiry time. Unlike memcached it takes a date after 2038.
func Expiry(word []byte) (store.Expiry, bool) {
	n, negative, ok := signed(word)
	late := !negative && n > math.MaxInt32
	if !ok || !late && (len(word) > maxWord32 || n > -math.MinInt32) {
		return 0, false
	}
	return expiry(n, negative)
}

// LooseFlags parses the client's flags on the line of a text storage command.
func LooseFlags(word []byte) (uint32, bool) {
	n, negative, ok := loose(word)
	return uint32(n), ok && (!negative || n == 0) && n <= math.MaxUint32
}

// LooseExpiry parses the expiry time on the line of a text storage command.
func LooseExpiry(word []byte) (store.Expiry, bool) {
	n, negative, ok := loose(word)
	if !ok {
		return 0, false
	}
	return expiry(n, negative)
}

// expiry cuts a far date to the last one that the binary protocol can name.
func expiry(n uint64, negative bool) (store.Expiry, bool) {
	switch {
	case n > math.MaxInt64:
		return 0, false
	case negative && n > 0:
		return -1, true
	}
	return store.Expiry(min(n, math.MaxUint32)), true
}

// digits reads a word of nothing but digits.
func digits(word []byte) (n uint64, ok bool) {
	for _, c := range word {
		digit := uint64(c - '0')
		if digit > 9 || n > math.MaxUint64/10 || n*10 > math.MaxUint64-digit {
			return 0, false
		}
		n = n*10 + digit
	}
	return n, len(word) > 0
}

// signed reads digits after an optional minus. To memcached a bare minus is 0.
func signed(word []byte) (n uint64, negative, ok bool) {
	if len(word) > 0 && word[0] == '-' {
		n, ok = digits(word[1:])
		return n, true, ok || len(word) == 1
	}
	n, ok = digits(word)
	return n, false, ok
}

// loose reads what C's strtol reads: white space, a sign, digits, and then the
// end or more white space.
func loose(word []byte) (n uint64, negative, ok bool) {
	i := 0
	for i < len(word) && isSpace(word[i]) {
		i++
	}
	if i < len(word) && (word[i] == '-' || word[i] == '+') {
		negative = word[i] == '-'
		i++
	}
	first := i
	for i < len(word) && !isSpace(word[i]) {
		i++
	}
	n, ok = digits(word[first:i])
	return n, negative, ok
}

func isSpace(c byte) bool { return '\t' <= c && c <= '\r' }
