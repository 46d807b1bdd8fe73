package text

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// decodeCommand reads the arguments of a command that is neither a retrieval
// nor meta. rest is what has arrived after the line. It returns the length of
// the data block that belongs to the request.
func decodeCommand(f form, line, rest []byte, maxValueSize int, r *wire.Request, op *store.Op) (block int) {
	if f == formUnknown {
		refuseUnknown(line, r)
		return 0
	}
	var words [anyArgs][]byte
	args := words[:0]
	for word, more := ascii.Word(line); len(word) > 0 && len(args) < anyArgs; word, more = ascii.Word(more) {
		args = append(args, word)
	}
	quiet := len(args) > 0 && string(args[len(args)-1]) == "noreply"
	if isShortJoin(f, args, quiet) {
		words[1], words[2], words[3] = zero, zero, args[1]
		args = words[:4]
	}
	if len(args) < forms[f].minArgs || len(args) > forms[f].maxArgs {
		ascii.Refuse(r, ascii.UnknownCommand)
		return 0
	}
	// The one argument of a delete is its key, whatever it spells.
	if quiet && forms[f].maxArgs != anyArgs && f != formConfig && (f != formDelete || len(args) > 1) {
		r.Echo.Bits = noReply
	}

	var fault ascii.Fault
	switch {
	case f.stores():
		return decodeStorage(f, args, rest, maxValueSize, r, op)
	case f <= formTouch:
		r.Command, op.Key = wire.Data, args[0]
		fault = decodeKeyed(f, args, quiet, op)
	default:
		fault = decodeControl(f, args, quiet, r)
	}
	if fault != 0 {
		ascii.Refuse(r, fault)
	}
	return 0
}

// zero stands in for the flags and expiry that a short append leaves out.
var zero = []byte("0")

// isShortJoin recognises the RedCouch module's `append <key> <bytes> [noreply]`.
func isShortJoin(f form, args [][]byte, quiet bool) bool {
	if f != formAppend && f != formPrepend || len(args) != 2 && (len(args) != 3 || !quiet) {
		return false
	}
	_, ok := ascii.Size(args[1])
	return ok
}

// refuseUnknown ends a connection that speaks HTTP, or else a web page could
// have a browser send commands as the body of a request.
func refuseUnknown(args []byte, r *wire.Request) {
	ascii.Refuse(r, ascii.UnknownCommand)
	args = bytes.TrimRight(args, " ")
	if bytes.HasPrefix(args[bytes.LastIndexByte(args, ' ')+1:], []byte("HTTP/")) {
		r.Traits, r.Echo.Bits = wire.Close, noReply
	}
}

// decodeStorage reads `<key> <flags> <expiry> <bytes> [<cas>]`. Once the length
// is known, the data block is the request's even if the rest is wrong: a value
// must never be run as commands.
func decodeStorage(f form, args [][]byte, rest []byte, maxValueSize int, r *wire.Request, op *store.Op) (block int) {
	size, ok := ascii.Size(args[3])
	if !ok {
		ascii.Refuse(r, ascii.BadFormat)
		return 0
	}
	op.Verb, op.Mode, op.Key = store.Set, forms[f].mode, args[0]
	var flagsOK, expiryOK bool
	casOK := true
	op.Flags, flagsOK = ascii.Flags(args[1])
	op.TTL, expiryOK = ascii.Expiry(args[2])
	if f == formCAS {
		op.Options = store.WithCompare
		op.Compare, casOK = ascii.Uint(args[4])
	}
	if len(op.Key) > store.MaxKeyLength || !flagsOK || !expiryOK || !casOK {
		ascii.Refuse(r, ascii.BadFormat)
		return size + len(ascii.EOL)
	}
	ascii.Value(rest, size, maxValueSize, f == formSet, r, op)
	if f == formSet && r.Command == wire.Data && r.Traits == 0 {
		r.Traits = wire.Login
	}
	return size + len(ascii.EOL)
}

// decodeKeyed reads delete, incr, decr and touch.
func decodeKeyed(f form, args [][]byte, quiet bool, op *store.Op) ascii.Fault {
	if f == formDelete {
		// Old clients send a hold time, and only none can be honoured.
		extra := args[1:]
		if quiet && len(extra) > 0 {
			extra = extra[:len(extra)-1]
		}
		if len(extra) > 1 || len(extra) == 1 && string(extra[0]) != "0" {
			return ascii.BadDelete
		}
	}
	if len(op.Key) > store.MaxKeyLength {
		return ascii.BadFormat
	}
	var ok bool
	switch f {
	case formDelete:
		op.Verb = store.Delete
	case formTouch:
		op.Verb, op.Options = store.Get, store.WithTTL
		if op.TTL, ok = ascii.Expiry(args[1]); !ok {
			return ascii.BadExpiry
		}
	default:
		op.Verb, op.Mode = store.Arithmetic, forms[f].mode
		if op.Delta, ok = ascii.Uint(args[1]); !ok {
			return ascii.BadDelta
		}
	}
	return 0
}

// decodeControl reads the commands that name no item.
func decodeControl(f form, args [][]byte, quiet bool, r *wire.Request) ascii.Fault {
	switch f {
	case formFlush:
		r.Command = wire.Flush
		if len(args) > 1 || len(args) == 1 && !quiet {
			delay, ok := ascii.Expiry(args[0])
			if !ok {
				return ascii.BadExpiry
			}
			r.Delay = int64(max(delay, 0))
		}
	case formVerbosity:
		r.Command = wire.Verbosity
		if _, ok := ascii.Uint(args[0]); !ok {
			return ascii.BadFormat
		}
	case formStats:
		r.Command = wire.Stats
		if len(args) > 0 {
			r.Name = args[0]
		}
		if string(r.Name) == "reset" {
			r.Command, r.Name = wire.StatsReset, nil
		}
	case formVersion:
		r.Command = wire.GetVersion
	case formQuit:
		r.Command, r.Traits = wire.Quit, wire.Close
	default:
		r.Command = wire.Discovery
		if string(args[0]) != "get" || string(args[1]) != "cluster" {
			return ascii.UnknownCommand
		}
	}
	return 0
}
