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

// The start and the factor of FNV. The libraries keep only the low half of the
// 64-bit kind, to which the high halves of its numbers add nothing.
const (
	fnv32Start, fnv32Prime = 0x811c9dc5, 0x01000193
	fnv64Start, fnv64Prime = 0x84222325, 0x000001b3
)

func fnv1[C char](start, prime uint32) hash {
	return func(key []byte) uint32 {
		h := start
		for _, b := range key {
			h = h*prime ^ uint32(C(b))
		}
		return h
	}
}

func fnv1a[C char](start, prime uint32) hash {
	return func(key []byte) uint32 {
		h := start
		for _, b := range key {
			h = (h ^ uint32(C(b))) * prime
		}
		return h
	}
}

func md5Head(key []byte) uint32 {
	sum := md5.Sum(key)
	return binary.LittleEndian.Uint32(sum[:])
}

// top15 keeps the bits of h that the first memcached clients used.
func top15(h hash) hash { return func(key []byte) uint32 { return h(key) >> 16 & 0x7fff } }

// notZero turns the hash 0 into 1.
func notZero(h hash) hash { return func(key []byte) uint32 { return max(h(key), 1) } }

// crc15 is what twemproxy and libmemcached call crc32.
var crc15 = top15(crc32.ChecksumIEEE)

// crc16 is XMODEM's, except that twemproxy never cuts it to 16 bits.
func crc16(key []byte) (h uint32) {
	for _, b := range key {
		x := uint16(byte(h>>8) ^ b)
		x ^= x >> 4
		h = h<<8 ^ uint32(x<<12^x<<5^x)
	}
	return h
}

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
