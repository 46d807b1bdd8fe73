package placement

import (
	"encoding/binary"
	"math/bits"

	"github.com/twmb/murmur3"
)

// The hashes that take several bytes at a time, with the seeds that libmemcached
// gave them and twemproxy took over.

const deadBeef = 0xdeadbeef

// littleEndian reads up to eight bytes as a number.
func littleEndian(b []byte) uint64 {
	var padded [8]byte
	copy(padded[:], b)
	return binary.LittleEndian.Uint64(padded[:])
}

// murmur2 is the 32-bit MurmurHash2.
func murmur2(key []byte) uint32 {
	const factor = 0x5bd1e995
	h := deadBeef*uint32(len(key)) ^ uint32(len(key))
	for ; len(key) >= 4; key = key[4:] {
		word := binary.LittleEndian.Uint32(key) * factor
		h = h*factor ^ (word^word>>24)*factor
	}
	if len(key) > 0 {
		h = (h ^ uint32(littleEndian(key))) * factor
	}
	h = (h ^ h>>13) * factor
	return h ^ h>>15
}

func seededMurmur3(key []byte) uint32 { return murmur3.SeedSum32(deadBeef*uint32(len(key)), key) }

// murmur64 is MurmurHash64A.
func murmur64(key []byte, seed uint64) uint64 {
	const factor = 0xc6a4a7935bd1e995
	h := seed ^ uint64(len(key))*factor
	for ; len(key) >= 8; key = key[8:] {
		word := binary.LittleEndian.Uint64(key) * factor
		h = (h ^ (word^word>>47)*factor) * factor
	}
	if len(key) > 0 {
		h = (h ^ littleEndian(key)) * factor
	}
	h = (h ^ h>>47) * factor
	return h ^ h>>47
}

// hsieh is Paul Hsieh's SuperFastHash, begun at 0 and not at the key's length.
func hsieh[C char](key []byte) (h uint32) {
	half := func(b []byte) uint32 { return uint32(binary.LittleEndian.Uint16(b)) }
	for ; len(key) >= 4; key = key[4:] {
		h += half(key)
		h ^= h<<16 ^ half(key[2:])<<11
		h += h >> 11
	}
	stir := func(left, right int) {
		h ^= h << left
		h += h >> right
	}
	switch len(key) {
	case 1:
		h += uint32(key[0])
		stir(10, 1)
	case 2:
		h += half(key)
		stir(11, 17)
	case 3:
		h += half(key)
		h ^= h<<16 ^ uint32(C(key[2]))<<18
		h += h >> 11
	}
	stir(3, 5)
	stir(4, 17)
	stir(25, 6)
	return h
}

// jenkins is Bob Jenkins's lookup3, for a key that is not empty.
func jenkins(key []byte) uint32 {
	start := deadBeef + uint32(len(key)) + 13
	a, b, c := start, start, start
	for {
		var block [12]byte
		key = key[copy(block[:], key):]
		a, b, c = a+uint32(littleEndian(block[:4])), b+uint32(littleEndian(block[4:8])), c+uint32(littleEndian(block[8:]))
		if len(key) == 0 {
			break
		}
		// Each round changes the first word, and passes the roles on.
		for _, turn := range [...]int{4, 6, 8, 16, 19, 4} {
			a, b, c = b, c+b, (a-c)^bits.RotateLeft32(c, turn)
		}
	}
	last, next, other := b, c, a
	for _, turn := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		last, next, other = (next^last)-bits.RotateLeft32(last, turn), other, last
	}
	return last
}
