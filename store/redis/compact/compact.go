// Package compact reads and writes the header of an item of stored format 2 or 3,
// which is a Redis string: the header, and then the value. Numbers are big-endian.
//
//	marker  format  marks  flags  CAS / 1e9  CAS % 1e9  [last use]  [birth]  [lock]  [top]
//	2       1       1      4      4          4          4           8        8       1
//
// The CAS is split since Lua's numbers are exact only below 2^53. Only format 3
// has the lock, and the top: the bits of CAS / 1e9 above the 32nd. The Redis store's
// compact.lua knows the same.
package compact

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"

	"github.com/redcouch/redcouch/store"
)

// The least and the most bytes of a header.
const (
	ShortHeader = 16
	LongHeader  = ShortHeader + 4 + 8 + 8 + 1
)

const (
	marker = "\xfcR" // no UTF-8 text begins so
	format = 2
	// placeholderFormat is followed by a birth of 16 digits, and a token of up to 18.
	placeholderFormat = 1
	// wideFormat is for an item that needs it and could not become a hash.
	wideFormat = 3
	// large is the size from which a value gets the last use and the birth at once.
	// An append or a counted read then need not move the value to add them.
	large = 1024
)

// The marks. The first three are in the order of store.State.
const (
	markStale = 1 << iota
	markLeased
	markFetched
	hasUsed
	hasBorn
	hasLock
	hasTop
)

// What Read finds in place of a header.
var (
	ErrNoItem      = errors.New("the key holds something that is no item")
	ErrPlaceholder = errors.New("the key holds a placeholder")
	ErrNewer       = errors.New("the item is in a newer format")
)

// Header is all of an item but its value and its expiry.
type Header struct {
	CAS  uint64
	Used int64 // Unix seconds, or 0 if the CAS tells
	Born int64 // Unix microseconds, or -1 if the CAS tells
	// LockedUntil is in Unix milliseconds, or 0.
	LockedUntil int64
	Flags       uint32
	State       store.State
}

// AppendPlain appends the header of an item that was just set to a value of size
// bytes. Its CAS is the time in microseconds and three more digits.
func AppendPlain(dst []byte, flags uint32, cas uint64, size int) []byte {
	if size >= large {
		return AppendBorn(dst, flags, cas, cas)
	}
	return appendShort(dst, 0, flags, cas)
}

// AppendBorn appends the header of an item that was born, and last used, at the time of the CAS born.
func AppendBorn(dst []byte, flags uint32, cas, born uint64) []byte {
	dst = binary.BigEndian.AppendUint32(appendShort(dst, hasUsed|hasBorn, flags, cas), uint32(born/1e9))
	return binary.BigEndian.AppendUint64(dst, born/1e3)
}

func appendShort(dst []byte, marks byte, flags uint32, cas uint64) []byte {
	return AppendCAS(binary.BigEndian.AppendUint32(append(append(dst, marker...), format, marks), flags), cas)
}

// AppendPlaceholder appends the whole of a placeholder that is left with a new CAS.
func AppendPlaceholder(dst []byte, cas, token uint64) []byte {
	dst = append(append(dst, marker...), placeholderFormat)
	return strconv.AppendUint(strconv.AppendUint(dst, cas/1e3, 10), token, 10)
}

// AppendCAS appends a CAS that fits format 2, as a header has it.
func AppendCAS(dst []byte, cas uint64) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, uint32(cas/1e9)), uint32(cas%1e9))
}

// CutFlags reads a header as far as its flags, and reports whether text begins with one.
func CutFlags(text []byte) (flags uint32, rest []byte, ok bool) {
	if len(text) < 8 || string(text[:len(marker)]) != marker {
		return 0, nil, false
	}
	return binary.BigEndian.Uint32(text[4:]), text[8:], true
}

// Read fills h, which is zero, from the beginning of a string, and returns the rest.
func (h *Header) Read(text []byte) (rest []byte, err error) {
	switch {
	case len(text) <= len(marker) || string(text[:len(marker)]) != marker:
		return nil, ErrNoItem
	case text[2] == placeholderFormat && len(text) > 19 && len(bytes.Trim(text[3:], "0123456789")) == 0:
		return nil, ErrPlaceholder
	case text[2] > wideFormat:
		return nil, ErrNewer
	case text[2] < format || len(text) < ShortHeader:
		return nil, ErrNoItem
	}
	marks, low, rest := text[3], binary.BigEndian.Uint32(text[12:]), text[ShortHeader:]
	if marks >= 2*hasTop || marks >= hasLock && text[2] == format || low >= 1e9 {
		return nil, ErrNoItem
	}
	h.Flags = binary.BigEndian.Uint32(text[4:])
	h.CAS = uint64(binary.BigEndian.Uint32(text[8:]))*1e9 + uint64(low)
	h.State = store.State(marks&(markStale|markLeased|markFetched)) * store.Stale
	whole := true
	// field takes the next size bytes as a number, if the mark says that they are there.
	field := func(mark byte, size int, otherwise int64) (n int64) {
		if marks&mark == 0 {
			return otherwise
		}
		if whole = whole && len(rest) >= size; whole {
			for _, b := range rest[:size] {
				n = n<<8 | int64(b)
			}
			rest = rest[size:]
		}
		return n
	}
	if h.Born = -1; marks >= hasUsed {
		h.Used, h.Born, h.LockedUntil = field(hasUsed, 4, 0), field(hasBorn, 8, -1), field(hasLock, 8, 0)
		h.CAS += uint64(field(hasTop, 1, 0)) << 32 * 1e9
	}
	if !whole {
		return nil, ErrNoItem
	}
	return rest, nil
}
