package redis

import (
	"bytes"
	"math"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
)

// Items as hashes, for the encodings raw and hex. lua/hash.lua is the other half.

// The fields of an item's hash, in format 1.
const (
	rawField   = "d"
	hexField   = "v"
	flagsField = "f"
	casField   = "c"
	// stateField is "<format>:<marks>:<last use>:<lock deadline>", and absent
	// from an item that has none of the last three.
	stateField = "m"
	// bornField is when the item last got a whole new value, in microseconds. It
	// is absent if the CAS tells.
	bornField = "b"
	// attributesField is Couchbase's extended attributes, as one JSON object.
	attributesField = "x"
)

// placeholderState begins the stateField of a placeholder, which is no item.
const placeholderState = "p:"

// The places in the reply to the read of a hash, after the birth and the CAS if
// they are read.
const (
	atHex = iota
	atFlags
	atState
	atRaw     // the value if it is wanted, or else whether there is one
	atRawSize // only if the value is not wanted
)

var (
	allFields           = routing.NewWords(casField, hexField, flagsField, stateField, rawField)
	fieldsAndAttributes = routing.NewWords(casField, hexField, flagsField, stateField, rawField, attributesField)
	fieldsButRaw        = routing.NewWords(casField, hexField, flagsField, stateField)
	fieldsButCAS        = routing.NewWords(hexField, flagsField, stateField, rawField)
)

// readsCAS is false for most gets of a hash. Each field that Redis finds costs
// it several misses in the processor's cache.
func (r *run) readsCAS(op *store.Op, st *step) bool {
	return st.method != plainRead || !op.Options.Has(store.IgnoreCAS) || r.judgesBirth(op) || st.fills()
}

func (r *run) askForHash(op *store.Op, st *step) {
	c, fields, count := &r.calls, allFields, 5
	switch {
	case !r.readsCAS(op, st):
		fields, count = fieldsButCAS, 4
	case !op.Options.Has(store.WantValue):
		fields, count = fieldsButRaw, 4
	case op.Options.Has(store.Attributes):
		fields, count = fieldsAndAttributes, 6
	}
	if r.judgesBirth(op) {
		c.Command("HMGET", count+1)
		c.String(bornField)
	} else {
		c.Command("HMGET", count)
	}
	c.Words(fields)
	if !op.Options.Has(store.WantValue) {
		c.Command("HEXISTS", 1)
		c.String(rawField)
		c.Command("HSTRLEN", 1)
		c.String(rawField)
	}
}

func (r *run) readHash(op *store.Op, st *step, fields []routing.Value) error {
	it := &r.item
	it.born = -1
	if r.judgesBirth(op) && len(fields) > 0 {
		if fields[0].Kind != routing.Nil {
			it.born = int64(decimal(fields[0].Bytes, math.MaxInt64, 0))
		}
		fields = fields[1:]
	}
	if r.readsCAS(op, st) && len(fields) > 0 {
		it.cas, fields = decimal(fields[0].Bytes, math.MaxUint64, 1), fields[1:]
	}
	wanted := op.Options.Has(store.WantValue)
	if wanted && op.Options.Has(store.Attributes) && len(fields) > 0 {
		it.attributes, fields = fields[len(fields)-1].Bytes, fields[:len(fields)-1]
	}
	if wanted && len(fields) != atRaw+1 || !wanted && len(fields) != atRawSize+1 {
		return errGarbled
	}
	if state := fields[atState]; state.Kind != routing.Nil {
		if bytes.HasPrefix(state.Bytes, []byte(placeholderState)) {
			return errPlaceholder
		}
		var err error
		if it.itemState, err = parseState(state.Bytes); err != nil {
			return err
		}
	}
	it.flags = uint32(decimal(fields[atFlags].Bytes, math.MaxUint32, 0))

	found := false
	switch {
	case fields[atHex].Kind != routing.Nil:
		it.value, found = r.keep(fields[atHex].Bytes, true)
		it.size = len(it.value)
	case !wanted:
		it.size, found = int(fields[atRawSize].Int), fields[atRaw].Int == 1
	case fields[atRaw].Kind != routing.Nil:
		it.value, found = fields[atRaw].Bytes, true
		it.size = len(it.value)
	}
	switch {
	case found:
		return nil
	case fields[atHex].Kind == routing.Nil && fields[atFlags].Kind == routing.Nil && fields[atState].Kind == routing.Nil:
		return errAbsent
	default:
		return errNoItem
	}
}

// parseState reads stateField. It fails with errNewerFormat or errNoItem.
func parseState(field []byte) (itemState, error) {
	colon := []byte(":")
	version, rest, ok := bytes.Cut(field, colon)
	if ok && len(version) > 0 && digits(version) && decimal(version, math.MaxUint64, math.MaxUint64) > 1 {
		return itemState{}, errNewerFormat
	}
	marks, rest, _ := bytes.Cut(rest, colon)
	used, lock, ok := bytes.Cut(rest, colon)
	state := itemState{
		marks:       parseLetters(marks),
		used:        int64(decimal(used, math.MaxInt64, 0)),
		lockedUntil: int64(decimal(lock, math.MaxInt64, 0)),
	}
	for _, letter := range []string{"X", "Z", "H"} {
		marks = bytes.TrimPrefix(marks, []byte(letter))
	}
	if !ok || string(version) != "1" || len(marks) > 0 || !digits(used) || !digits(lock) {
		return itemState{}, errNoItem
	}
	return state, nil
}

func digits(text []byte) bool {
	for _, c := range text {
		if c < '0' || c > '9' {
			return false
		}
	}
	return true
}
