package placement

import (
	"bytes"
	"unicode/utf8"

	"github.com/twmb/murmur3"
)

// rendezvous is pymemcache's rule: the server for which NAME-KEY hashes highest.
// What it hashes is Python's spelling of the key, which depends on whether the
// application passes its keys as str or as bytes.
func rendezvous(servers []Server, asBytes bool) picker {
	names := make([]string, len(servers))
	for i, s := range servers {
		names[i] = s.name()
	}
	return func(key []byte) (winner int) {
		var keySpace, textSpace [512]byte
		if asBytes {
			key = appendBytesLiteral(keySpace[:0], key)
		} else {
			key = appendCodePoints(keySpace[:0], key)
		}
		var best uint32
		for i, name := range names {
			score := murmur3.Sum32(append(append(append(textSpace[:0], name...), '-'), key...))
			if i == 0 || score > best || score == best && name > names[winner] {
				winner, best = i, score
			}
		}
		return winner
	}
}

// appendCodePoints appends the low byte of each character, which is all that
// pymemcache's hash takes of it.
func appendCodePoints(dst, key []byte) []byte {
	for len(key) > 0 {
		r, size := utf8.DecodeRune(key)
		dst, key = append(dst, byte(r)), key[size:]
	}
	return dst
}

// appendBytesLiteral appends key as Python prints bytes. A key has no white
// space, which Python would spell otherwise.
func appendBytesLiteral(dst, key []byte) []byte {
	const digits = "0123456789abcdef"
	quote := byte('\'')
	if bytes.IndexByte(key, '\'') >= 0 && bytes.IndexByte(key, '"') < 0 {
		quote = '"'
	}
	dst = append(dst, 'b', quote)
	for _, b := range key {
		switch {
		case b == quote, b == '\\':
			dst = append(dst, '\\', b)
		case b < ' ', b > '~':
			dst = append(dst, '\\', 'x', digits[b>>4], digits[b&15])
		default:
			dst = append(dst, b)
		}
	}
	return append(dst, quote)
}
