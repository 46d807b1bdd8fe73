package flow

import (
	"math"
	"sync/atomic"
)

const (
	// smallValue is the size up to which a family's average serves for each key.
	smallValue = 16 << 10
	// Guess is what the value of a key of an unknown family is taken for.
	Guess = 128 << 10
	// maxStem bounds the part of a key that names its family.
	maxStem = 48

	// In a family that has had only misses, the guess is halved after every missesToHalve of
	// them, up to maxHalvings times.
	missesToHalve = 256
	maxHalvings   = 8

	// A family's word holds these two bits, and its average size. Until a value has
	// been seen, it counts the misses.
	seen    = 1 << 31
	varied  = 1 << 30 // it has had a value above smallValue
	average = varied - 1
)

// Sizes learns from all traffic how large values are, since a read does not say
// how much it will fetch. It keeps an average for each family of keys, such as
// those that begin with "user:", and the size of single keys in the families
// that have large values. Its tables are fixed, and a collision costs only a
// worse estimate.
//
// The zero Sizes is ready. It is safe for concurrent use.
type Sizes struct {
	families [1 << 12]atomic.Uint32
	keys     [1 << 16]atomic.Uint64 // the upper half of a key's hash, and its size
}

// Family is a set of keys that an application is likely to use alike.
type Family uint16

// FamilyOf goes by what precedes the key's first digit, or if it has none, by
// what precedes its last word.
func FamilyOf(prefix string, key []byte) Family {
	f, _ := findFamily(prefix, key)
	return f
}

// findFamily also returns the place of the digit that ends the stem, or 0.
func findFamily(prefix string, key []byte) (f Family, digit int) {
	const basis, prime = 2166136261, 16777619 // FNV-1a
	hash := uint32(basis)
	for i := range len(prefix) {
		hash = (hash ^ uint32(prefix[i])) * prime
	}
	stem := hash
	for i, c := range key[:min(len(key), maxStem)] {
		if c-'0' <= 9 {
			stem, digit = hash, i
			break
		}
		hash = (hash ^ uint32(c)) * prime
		if c|0x20-'a' >= 26 {
			stem = hash
		}
	}
	return Family(stem ^ stem>>16), digit
}

// LastFamily remembers the family of one key, since the next is usually of the same.
type LastFamily struct {
	prefix string
	family Family
	digit  uint8
	stem   [maxStem]byte
}

// Of is FamilyOf.
func (l *LastFamily) Of(prefix string, key []byte) Family {
	n := int(l.digit)
	if n == 0 || n >= len(key) || key[n]-'0' > 9 || string(key[:n]) != string(l.stem[:n]) || prefix != l.prefix {
		l.family, n = findFamily(prefix, key)
		l.prefix, l.digit = prefix, uint8(copy(l.stem[:], key[:n]))
	}
	return l.family
}

func (s *Sizes) family(f Family) *atomic.Uint32 { return &s.families[int(f)%len(s.families)] }

// key returns the entry for a key's hash. Each key has two entries to choose from. With
// only one, two of fifty keys would collide in one process out of sixty, and one of their
// values would be fetched twice.
func (s *Sizes) key(hash uint64) *atomic.Uint64 {
	at := hash % uint64(len(s.keys))
	first, second := &s.keys[at], &s.keys[at^1]
	a, b := first.Load(), second.Load()
	if b>>32 == hash>>32 || b == 0 && a != 0 && a>>32 != hash>>32 {
		return second
	}
	return first
}

// Typical returns the size of every value in f, if it has had only small ones.
func (s *Sizes) Typical(f Family) (size int, known bool) {
	word := s.family(f).Load()
	return int(word & average), word&(seen|varied) == seen
}

// Near reports whether a size is too near the mean to be worth learning. Otherwise
// every core would keep writing the family's word.
func Near(size, mean int) bool { return max(size-mean, mean-size) <= mean/4+CallCost }

// ByKey reports whether the caller must hash the key for Expect or Learn. It must if this
// value, or an earlier one of f, is large.
func (s *Sizes) ByKey(f Family, size int) bool {
	return size > smallValue || s.family(f).Load()&varied != 0
}

// Expect returns the likely size of the value of the key with the given hash,
// and whether that is better than a guess.
func (s *Sizes) Expect(f Family, hash uint64) (size int, sure bool) {
	word := s.family(f).Load()
	switch {
	case word&seen == 0:
		return Guess >> min(word/missesToHalve, maxHalvings), false
	case word&varied == 0:
		return int(word & average), true
	}
	if entry := s.key(hash).Load(); entry>>32 == hash>>32 {
		return int(uint32(entry)), true
	}
	return int(word & average), false
}

// Learn takes note of a value that was read or written. A miss has size 0.
func (s *Sizes) Learn(f Family, hash uint64, size int) {
	old := s.family(f).Load()
	if size == 0 {
		s.miss(f, hash, old)
		return
	}
	size = min(size, average)
	word, mean := old&varied|seen, int(old&average)
	if size > smallValue {
		word |= varied
	}
	switch {
	case old&seen == 0:
		mean = size
	case !Near(size, mean):
		mean += (size - mean) / 8
	}
	if word |= uint32(mean); word != old {
		s.family(f).Store(word)
	}
	if word&varied != 0 {
		s.key(hash).Store(hash&^math.MaxUint32 | uint64(size))
	}
}

// miss says little about sizes: somebody is about to store a value of any size,
// perhaps through another process. Only very many misses lower the estimate, so
// that keys which never have a value do not hold the throttle.
func (s *Sizes) miss(f Family, hash uint64, word uint32) {
	switch {
	case word < 2*maxHalvings*missesToHalve:
		s.family(f).CompareAndSwap(word, word+1)
	case word&varied != 0:
		s.family(f).CompareAndSwap(word, word-word&average/(2*missesToHalve))
		if s.key(hash).Load()>>32 == hash>>32 {
			s.key(hash).Store(0)
		}
	}
}

// Age forgets half of the misses. Call it every second.
func (s *Sizes) Age() {
	for i := range s.families {
		if word := s.families[i].Load(); word != 0 && word&seen == 0 {
			s.families[i].CompareAndSwap(word, word/2)
		}
	}
}
