package redis

import (
	"encoding/binary"

	"github.com/redcouch/redcouch/store"
)

// An item of format 2 is a string: a header, and then the value. Numbers are
// big-endian.
//
//	marker  format  marks  flags  CAS / 1e9  CAS % 1e9  [last use]  [birth]
//	2       1       1      4      4          4          4           8
//
// The CAS is split since Lua's numbers are exact only below 2^53.
const (
	marker        = "\xfcR" // no UTF-8 text begins so
	compactFormat = 2
	shortHeader   = 16
	longHeader    = shortHeader + 4 + 8
)

// The marks.
const (
	markStale = 1 << iota
	markLeased
	markFetched
	hasUsed
	hasBorn
	knownMarks = 2*hasBorn - 1
)

// appendPlainHeader appends the header of an item that was just set.
func appendPlainHeader(dst []byte, flags uint32, cas uint64) []byte {
	dst = append(append(dst, marker...), compactFormat, 0)
	dst = binary.BigEndian.AppendUint32(dst, flags)
	dst = binary.BigEndian.AppendUint32(dst, uint32(cas/1e9))
	return binary.BigEndian.AppendUint32(dst, uint32(cas%1e9))
}

// readHeader fills it from the beginning of a string of the given length, and
// returns the rest of text. It fails with errNewerFormat or errNoItem.
func (it *item) readHeader(text []byte, length int) ([]byte, error) {
	switch {
	case len(text) <= len(marker) || string(text[:len(marker)]) != marker:
		return nil, errNoItem
	case text[2] > compactFormat:
		return nil, errNewerFormat
	case text[2] < compactFormat || len(text) < shortHeader:
		return nil, errNoItem
	}
	marks, low, rest := text[3], binary.BigEndian.Uint32(text[12:]), text[shortHeader:]
	if marks > knownMarks || low >= 1e9 {
		return nil, errNoItem
	}
	it.flags = binary.BigEndian.Uint32(text[4:])
	it.cas = uint64(binary.BigEndian.Uint32(text[8:]))*1e9 + uint64(low)
	it.marks = store.State(marks&(markStale|markLeased|markFetched)) * store.Stale
	it.born = -1
	if marks&hasUsed != 0 {
		if len(rest) < 4 {
			return nil, errNoItem
		}
		it.used, rest = int64(binary.BigEndian.Uint32(rest)), rest[4:]
	}
	if marks&hasBorn != 0 {
		if len(rest) < 8 {
			return nil, errNoItem
		}
		it.born, rest = int64(binary.BigEndian.Uint64(rest)), rest[8:]
	}
	it.size = length - (len(text) - len(rest))
	return rest, nil
}
