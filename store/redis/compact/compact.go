// Package compact reads and writes the header of an item of stored format 2,
// which is a Redis string: the header, and then the value. Numbers are big-endian.
//
//	marker  format  marks  flags  CAS / 1e9  CAS % 1e9  [last use]  [birth]
//	2       1       1      4      4          4          4           8
//
// The CAS is split since Lua's numbers are exact only below 2^53. The scripts of
// the Redis store know the same, in format.lua.
package compact

import (
	"encoding/binary"
	"errors"

	"github.com/redcouch/redcouch/store"
)

// The least and the most bytes of a header.
const (
	ShortHeader = 16
	LongHeader  = ShortHeader + 4 + 8
)

const (
	marker = "\xfcR" // no UTF-8 text begins so
	format = 2
)

// The marks. The first three are in the order of store.State.
const (
	markStale = 1 << iota
	markLeased
	markFetched
	hasUsed
	hasBorn
	knownMarks = 2*hasBorn - 1
)

// What Read finds in place of a header.
var (
	ErrNoItem = errors.New("the key holds something that is no item")
	ErrNewer  = errors.New("the item is in a newer format")
)

// Header is all of an item but its value and its expiry.
type Header struct {
	CAS   uint64
	Used  int64 // Unix seconds, or 0 if the CAS tells
	Born  int64 // Unix microseconds, or -1 if the CAS tells
	Flags uint32
	State store.State
}

// AppendPlain appends the header of an item that was just set.
func AppendPlain(dst []byte, flags uint32, cas uint64) []byte {
	dst = append(append(dst, marker...), format, 0)
	dst = binary.BigEndian.AppendUint32(dst, flags)
	dst = binary.BigEndian.AppendUint32(dst, uint32(cas/1e9))
	return binary.BigEndian.AppendUint32(dst, uint32(cas%1e9))
}

// Read splits the beginning of a string into its header and the rest.
func Read(text []byte) (h Header, rest []byte, err error) {
	switch {
	case len(text) <= len(marker) || string(text[:len(marker)]) != marker:
		return h, nil, ErrNoItem
	case text[2] > format:
		return h, nil, ErrNewer
	case text[2] < format || len(text) < ShortHeader:
		return h, nil, ErrNoItem
	}
	marks, low, rest := text[3], binary.BigEndian.Uint32(text[12:]), text[ShortHeader:]
	if marks > knownMarks || low >= 1e9 {
		return h, nil, ErrNoItem
	}
	h.Flags = binary.BigEndian.Uint32(text[4:])
	h.CAS = uint64(binary.BigEndian.Uint32(text[8:]))*1e9 + uint64(low)
	h.State = store.State(marks&(markStale|markLeased|markFetched)) * store.Stale
	h.Born = -1
	if marks&hasUsed != 0 {
		if len(rest) < 4 {
			return h, nil, ErrNoItem
		}
		h.Used, rest = int64(binary.BigEndian.Uint32(rest)), rest[4:]
	}
	if marks&hasBorn != 0 {
		if len(rest) < 8 {
			return h, nil, ErrNoItem
		}
		h.Born, rest = int64(binary.BigEndian.Uint64(rest)), rest[8:]
	}
	return h, rest, nil
}
