package memory

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/redcouch/redcouch/store"
)

const (
	whitespace = " \t\n\v\f\r"
	// maxCounter is the longest value that memcached looks for a number in.
	maxCounter = 512 << 10
)

func (r *run) count() store.Status {
	op, c := r.op, &r.next
	switch {
	case !r.found && !r.has(store.WithVivify):
		return store.NotFound
	case !r.found:
		r.vivify(strconv.AppendUint(nil, op.Initial, 10), 0)
		op.Result.Number = op.Initial
		return store.OK
	case r.lockedOut():
		return store.Locked
	case len(c.value) == 0 || len(c.value) > maxCounter:
		return store.NonNumeric
	case r.mismatches():
		return store.Exists
	}
	n, ok := parseCounter(c.value)
	if !ok {
		return store.NonNumeric
	}
	if op.Mode == store.Decrement {
		n -= min(n, op.Delta)
	} else {
		n += op.Delta
	}
	op.Result.Number = n

	value := strconv.AppendUint(make([]byte, 0, len(c.value)), n, 10)
	if len(value) > len(c.value) {
		r.replace(value, c.flags, c.expires)
	} else {
		// memcached writes a number that fits over the old one. The item keeps
		// its length and its state.
		for len(value) < len(c.value) && !r.has(store.DropValue) {
			value = append(value, ' ')
		}
		c.value = value
		r.stamp()
	}
	r.touch()
	return store.OK
}

// parseCounter reads a number as memcached does with C's strtoull: after any
// space and a sign, up to a space, a zero byte or the end. A minus sign negates
// modulo 2^64, and is refused if the outcome looks negative.
func parseCounter(value []byte) (uint64, bool) {
	value = bytes.TrimLeft(value, whitespace)
	negative := bytes.HasPrefix(value, []byte("-"))
	if negative || bytes.HasPrefix(value, []byte("+")) {
		value = value[1:]
	}
	rest := bytes.TrimLeft(value, "0123456789")
	if len(rest) > 0 && rest[0] != 0 && strings.IndexByte(whitespace, rest[0]) < 0 {
		return 0, false
	}
	n, err := strconv.ParseUint(string(value[:len(value)-len(rest)]), 10, 64)
	if negative {
		return -n, err == nil && -n <= math.MaxInt64
	}
	return n, err == nil
}
