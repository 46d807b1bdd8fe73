// Package ascii holds what the text and meta protocols share: words, numbers,
// data blocks and error lines. It keeps no state.
package ascii

import (
	"math"

	"github.com/redcouch/redcouch/store"
)

// Word returns the first word of line, which is empty if there is none, and
// what follows it. Only a space separates words: a key may hold any other byte.
func Word(line []byte) (word, rest []byte) {
	start := 0
	for start < len(line) && line[start] == ' ' {
		start++
	}
	end := start
	for end < len(line) && line[end] != ' ' {
		end++
	}
	return line[start:end:end], line[end:]
}

// Uint parses an unsigned decimal number of at most 64 bits.
func Uint(word []byte) (uint64, bool) {
	n, negative, ok := number(word)
	return n, ok && (!negative || n == 0)
}

// Flags parses a client's flags.
func Flags(word []byte) (uint32, bool) {
	n, ok := Uint(word)
	return uint32(n), ok && n <= math.MaxUint32
}

// Size parses the length of a value. memcached counts the value and its line
// end in a signed 32-bit number.
func Size(word []byte) (int, bool) {
	n, ok := Uint(word)
	if !ok || n > math.MaxInt32-2 {
		return 0, false
	}
	return int(n), true
}

// Expiry parses an expiry time. memcached keeps only its low 32 bits, which
// turns a far date into an arbitrary one. Here it becomes the last date that
// the binary protocol can name.
func Expiry(word []byte) (store.Expiry, bool) {
	n, negative, ok := number(word)
	switch {
	case !ok || n > math.MaxInt64:
		return 0, false
	case negative && n > 0:
		return -1, true
	case n > math.MaxUint32:
		return math.MaxUint32, true
	}
	return store.Expiry(n), true
}

// number reads what C's strtoull reads, since clients have come to depend on
// it: white space, a sign, digits, and then the end or more white space.
func number(word []byte) (n uint64, negative, ok bool) {
	i := 0
	for i < len(word) && isSpace(word[i]) {
		i++
	}
	if i < len(word) && (word[i] == '-' || word[i] == '+') {
		negative = word[i] == '-'
		i++
	}
	first := i
	for ; i < len(word) && word[i]-'0' <= 9; i++ {
		digit := uint64(word[i] - '0')
		if n > math.MaxUint64/10 || n*10 > math.MaxUint64-digit {
			return 0, false, false
		}
		n = n*10 + digit
	}
	return n, negative, i > first && (i == len(word) || isSpace(word[i]))
}

func isSpace(c byte) bool { return '\t' <= c && c <= '\r' }
