// Package meta speaks memcached's meta commands: mg, ms, md, ma, me and mn.
// They share a connection with text commands, so package text finds the lines
// and calls this one.
//
//	line ─▶ Decode ─▶ flags ─▶ store.Op
//	reply ◀─ Encode ◀─ the same flags, read again in the client's order
//
// It keeps no state. Echo.Form is left to the caller.
package meta

import (
	"encoding/base64"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// The bits of Echo.Bits.
const (
	quiet     uint16 = 1 << iota // q
	binaryKey                    // b
	withValue                    // v
	ifChanged                    // C on mg: no value if the client has this CAS
	debug                        // the command is me
)

// keyBuffer has room for any key that fits a line in base64.
type keyBuffer [store.MaxKeyLength / 4 * 3]byte

// Decode reads the command whose second letter is verb into r and op, which
// must be zero. args is the rest of its line without the line end, and rest is
// what has arrived after the line.
//
// It returns the length of the data block that belongs to the request, also
// when it refuses the request. It leaves r Incomplete, and args unchanged,
// while it waits for that block.
func Decode(verb byte, args, rest []byte, maxValueSize int, r *wire.Request, op *store.Op) (block int) {
	if verb == 'n' {
		decodeNoop(args, r)
		return 0
	}
	op.Key, args = ascii.Word(args)
	if verb == 'e' {
		decodeDebug(args, r, op)
		return 0
	}
	if len(op.Key) == 0 {
		ascii.Refuse(r, ascii.BadFormat)
		return 0
	}

	var f flags
	var size int
	if verb == 's' {
		var ok bool
		if size, block, args, ok = f.valueSize(args); !ok {
			ascii.Refuse(r, ascii.BadFormat)
			return block
		}
	}
	if fault := f.decode(verb, args, op); fault != 0 {
		ascii.Refuse(r, fault)
		return block
	}
	r.Command, r.Echo.Raw, r.Echo.Bits = wire.Data, args, f.bits(verb)
	if verb == 's' {
		// Unlike a text replace or append, every mode of ms drops the old value.
		ascii.Value(rest, size, maxValueSize, true, r, op)
	}
	if r.Command == wire.Data && f.has('b') {
		unwrapKey(op)
	}
	return block
}

// decode fills op from the flags of mg, ms, md or ma.
func (f *flags) decode(verb byte, args []byte, op *store.Op) ascii.Fault {
	fault := f.parse(verb, args, op)
	switch {
	case fault != 0 && hasStrayWord(args, f.before(verb)):
		return ascii.BadFormat
	case fault != 0 && verb == 'a':
		return ascii.InvalidOrDuplicateFlag
	case fault != 0:
		return fault
	case verb == 'g':
		f.get(op)
	case verb == 's':
		fault = f.set(op)
	case verb == 'd':
		f.delete(op)
	default:
		fault = f.arithmetic(op)
	}
	if f.ttlAfterVivify && verb != 's' {
		// Flags apply from left to right, so T has the last word on a created item.
		op.Vivify = op.TTL
	}
	if fault == 0 && f.longOpaque {
		return ascii.OpaqueTooLong
	}
	return fault
}

func (f *flags) get(op *store.Op) {
	op.Verb = store.Get
	op.Options = store.Leases | f.options&(store.WantValue|store.WantSize|store.WantTTL|store.WantAccess|
		store.NoBump|store.WithTTL|store.WithVivify|store.WithRecache|store.RecacheFirst)
	if f.has('N') {
		op.Options |= f.options & store.WithCAS
	}
	if !f.has('c') && !f.has('C') {
		op.Options |= store.IgnoreCAS
	}
}

func (f *flags) set(op *store.Op) ascii.Fault {
	op.Verb = store.Set
	op.Options = f.options & store.WantSize
	if !f.has('c') {
		op.Options |= store.IgnoreCAS
	}
	if op.NewCAS != 0 {
		op.Options |= store.WithCAS
	}
	switch f.mode {
	case 'E':
		op.Mode = store.Add
	case 'A', 'P':
		op.Mode = store.Append
		if f.mode == 'P' {
			op.Mode = store.Prepend
		}
		op.Options |= f.options&store.WithVivify | f.compareUnlessZero(op)
	case 0, 'S', 'R':
		if f.has('C') {
			op.Options |= f.options & (store.WithCompare | store.Invalidate)
		} else if f.mode == 'R' {
			op.Mode = store.Replace
		}
	default:
		return ascii.BadSetMode
	}
	return 0
}

func (f *flags) delete(op *store.Op) {
	op.Verb = store.Delete
	op.Options = f.options & (store.WithCompare | store.Invalidate | store.DropValue)
	if op.Options.Has(store.Invalidate | store.DropValue) {
		op.Options |= f.options & (store.WithTTL | store.WithCAS)
	} else {
		op.Options |= store.StatusOnly
	}
}

func (f *flags) arithmetic(op *store.Op) ascii.Fault {
	op.Verb = store.Arithmetic
	op.Options = f.compareUnlessZero(op) |
		f.options&(store.WantTTL|store.WithTTL|store.WithVivify|store.WithCAS)
	if !f.has('D') {
		op.Delta = 1
	}
	switch f.mode {
	case 0, 'I', '+':
		if !f.has('c') {
			op.Options |= store.IgnoreCAS
		}
	case 'D', '-':
		op.Mode = store.Decrement
	default:
		return ascii.BadArithmeticMode
	}
	return 0
}

// compareUnlessZero is for ma and for appends, where C0 asks for no comparison.
func (f *flags) compareUnlessZero(op *store.Op) store.Option {
	if op.Compare == 0 {
		return 0
	}
	return f.options & store.WithCompare
}

// decodeNoop keeps an opaque token, which the RedCouch module's clients expect
// back. Like memcached, it ignores anything else.
func decodeNoop(args []byte, r *wire.Request) {
	r.Command = wire.Noop
	for word, more := ascii.Word(args); len(word) > 0; word, more = ascii.Word(more) {
		if word[0] == 'O' {
			if r.Echo.Raw = word; len(word) > maxOpaque {
				ascii.Refuse(r, ascii.OpaqueTooLong)
			}
			return
		}
	}
}

func decodeDebug(args []byte, r *wire.Request, op *store.Op) {
	word, _ := ascii.Word(args)
	encoded := string(word) == "b"
	if len(op.Key) == 0 || len(op.Key) > store.MaxKeyLength || hasStrayWord(args, 2) || encoded && !validBase64(op.Key) {
		ascii.Refuse(r, ascii.BadFormat)
		return
	}
	r.Command, r.Echo.Bits = wire.Data, debug
	op.Verb, op.Options = store.Get, store.WantSize|store.WantTTL|store.WantAccess|store.NoBump
	if encoded {
		r.Echo.Bits |= binaryKey
		unwrapKey(op)
	}
}

func validBase64(key []byte) bool {
	var buf keyBuffer
	if len(key)%4 != 0 {
		return false
	}
	n, err := base64.StdEncoding.Decode(buf[:], key)
	return err == nil && n > 0
}

// unwrapKey replaces a key that validBase64 has passed by its bytes, in place.
func unwrapKey(op *store.Op) {
	var buf keyBuffer
	n, _ := base64.StdEncoding.Decode(buf[:], op.Key)
	op.Key = op.Key[:copy(op.Key, buf[:n]):n]
}
