package placement

import (
	"crypto/md5"
	"encoding/binary"
	"hash/crc32"
	"unicode/utf16"
	"unicode/utf8"
)

// hash turns a key into a number.
type hash func(key []byte) uint32

// char is C's char: int8 on x86, and uint8 on ARM. Libraries that widen it hash
// bytes from 0x80 differently on the two.
type char interface{ int8 | uint8 }

// oneAtATime is Bob Jenkins's hash.
func oneAtATime[C char](key []byte) (h uint32) {
	for _, b := range key {
		h += uint32(C(b))
		h += h << 10
		h ^= h >> 6
	}
	h += h << 3
	h ^= h >> 11
	return h + h<<15
}

// fnv1a64 is the low half of the 64-bit FNV-1a.
func fnv1a64[C char](key []byte) uint32 {
	h := uint64(0xcbf29ce484222325)
	for _, b := range key {
		h = (h ^ uint64(C(b))) * 0x100000001b3
	}
	return uint32(h)
}

func md5Head(key []byte) uint32 {
	sum := md5.Sum(key)
	return binary.LittleEndian.Uint32(sum[:])
}

// crc15 is what twemproxy calls crc32.
func crc15(key []byte) uint32 { return crc32.ChecksumIEEE(key) >> 16 & 0x7fff }

// crc15NotZero is python-memcached's.
func crc15NotZero(key []byte) uint32 { return max(crc15(key), 1) }

// javaHash is String.hashCode of the key read as UTF-8.
func javaHash(key []byte) (h uint32) {
	for len(key) > 0 {
		r, size := utf8.DecodeRune(key)
		key = key[size:]
		if utf16.RuneLen(r) == 2 {
			var high rune
			high, r = utf16.EncodeRune(r)
			h = 31*h + uint32(high)
		}
		h = 31*h + uint32(r)
	}
	return h
}

// javaHashAbs is the absolute value of javaHash, taken as signed.
func javaHashAbs(key []byte) uint32 {
	h := javaHash(key)
	if int32(h) < 0 {
		return -h
	}
	return h
}
