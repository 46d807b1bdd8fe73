package text

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
	"github.com/redcouch/redcouch/wire/meta"
)

// decodeCommand reads the arguments of a command that is neither a retrieval
// nor meta. rest is what has arrived after the line. It returns the length of
// the data block that belongs to the request.
func decodeCommand(f form, line, rest []byte, maxValueSize int, r *wire.Request, op *store.Op) (block int) {
	var args arguments
	args.split(line)
	if f == formAppend || f == formPrepend {
		args.fillShortJoin()
	}
	var fault ascii.Fault
	switch {
	case args.count < forms[f].minArgs:
		fault = ascii.BadFormat
	case f.stores():
		return decodeStorage(f, &args, rest, maxValueSize, r, op)
	case f.keyed():
		fault = decodeKeyed(f, &args, r, op)
	default:
		fault = decodeControl(f, &args, r)
	}
	if fault != 0 {
		ascii.Refuse(r, fault)
	}
	return 0
}

// refuseUnknown ends a connection that speaks HTTP, or else a web page could
// have a browser send commands as the body of a request.
func refuseUnknown(line []byte, r *wire.Request) {
	r.Echo.Form = uint8(formUnknown)
	ascii.Refuse(r, ascii.UnknownCommand)
	name, more := ascii.Word(line)
	var args arguments
	args.split(more)
	switch {
	case bytes.HasPrefix(args.last, []byte("HTTP/")):
		r.Traits, r.Echo.Bits = wire.Close, noReply
	case args.quiet(), args.count == 0 && string(name) == "noreply":
		r.Echo.Bits = noReply
	}
}

// refuseIndented refuses a line that starts with a space, as memcached does. If
// it would be a storage line without the space, its data block goes with it.
func refuseIndented(f form, line []byte, r *wire.Request) (block int) {
	var op store.Op
	switch name, args := ascii.Word(line); {
	case f.stores():
		block = decodeCommand(f, args, nil, 0, r, &op)
	case f == formMeta:
		block = meta.Decode(name[1], args, nil, 0, r, &op)
	}
	*r = wire.Request{}
	refuseUnknown(line, r)
	return block
}

// decodeStorage reads `<key> <flags> <expiry> <bytes> [<cas>]`. Once the length
// is known, the data block is the request's even if the rest is wrong: a value
// must never be run as commands.
func decodeStorage(f form, args *arguments, rest []byte, maxValueSize int, r *wire.Request, op *store.Op) int {
	size, block, ok := ascii.Size(args.word[3])
	if !ok {
		ascii.Refuse(r, ascii.BadFormat)
		return block
	}
	if args.quiet() {
		r.Echo.Bits = noReply
	}
	op.Verb, op.Mode, op.Options, op.Key = store.Set, forms[f].mode, store.IgnoreCAS, args.word[0]
	var flagsOK, expiryOK bool
	casOK := true
	op.Flags, flagsOK = ascii.LooseFlags(args.word[1])
	op.TTL, expiryOK = ascii.LooseExpiry(args.word[2])
	if f == formCAS {
		op.Options |= store.WithCompare
		op.Compare, casOK = ascii.Uint64(args.word[4])
	}
	if len(op.Key) > store.MaxKeyLength || !flagsOK || !expiryOK || !casOK {
		ascii.Refuse(r, ascii.BadFormat)
		return block
	}
	ascii.Value(rest, size, maxValueSize, f == formSet, r, op)
	if f == formSet && r.Command == wire.Data && r.Traits == 0 {
		r.Traits = wire.Login
	}
	return block
}

// maxDeleteArgs is where the gateway stops ignoring spare words, since
// libmemcached's memccapable requires an error for `delete a b c d e`.
const maxDeleteArgs = 4

// decodeKeyed reads delete, incr, decr and touch.
func decodeKeyed(f form, args *arguments, r *wire.Request, op *store.Op) ascii.Fault {
	r.Command, op.Key = wire.Data, args.word[0]
	// The one argument of a delete is its key, whatever it spells.
	if args.quiet() && args.count > 1 {
		r.Echo.Bits = noReply
	}
	if len(op.Key) > store.MaxKeyLength {
		return ascii.BadFormat
	}
	var ok bool
	switch f {
	case formDelete:
		if op.Verb, op.Options = store.Delete, store.StatusOnly; args.count > maxDeleteArgs {
			return ascii.BadFormat
		}
	case formTouch:
		op.Verb, op.Options = store.Get, store.WithTTL|store.IgnoreCAS|store.StatusOnly
		if op.TTL, ok = ascii.Expiry(args.word[1]); !ok {
			return ascii.BadExpiry
		}
	default:
		op.Verb, op.Mode, op.Options = store.Arithmetic, forms[f].mode, store.IgnoreCAS
		if op.Delta, ok = ascii.Uint64(args.word[1]); !ok {
			return ascii.BadDelta
		}
	}
	return 0
}

// decodeControl reads the commands that name no item.
func decodeControl(f form, args *arguments, r *wire.Request) ascii.Fault {
	switch f {
	case formStats:
		return decodeStats(args, r)
	case formVersion:
		r.Command = wire.GetVersion
		return 0
	case formQuit:
		r.Command, r.Traits = wire.Quit, wire.Close
		return 0
	}
	if args.quiet() {
		r.Echo.Bits = noReply
	}
	switch f {
	case formFlush:
		r.Command = wire.Flush
		if args.count > 1 || args.count == 1 && !args.quiet() {
			delay, ok := ascii.Expiry(args.word[0])
			if !ok {
				return ascii.BadExpiry
			}
			r.Args().Delay = int64(max(delay, 0))
		}
	case formVerbosity:
		r.Command = wire.Verbosity
		if _, ok := ascii.Uint32(args.word[0]); !ok {
			return ascii.BadFormat
		}
	case formCrawler:
		return decodeCrawler(args, r)
	default:
		r.Command = wire.Discovery
		if args.count != 2 || string(args.word[0]) != "get" || string(args.word[1]) != "cluster" {
			return ascii.UnknownCommand
		}
	}
	return 0
}

// abbreviable are the words after stats that memcached knows by any beginning,
// in the order that it tries them.
var abbreviable = bytes.Fields([]byte("reset detail settings cachedump conns"))

func spelledOut(word []byte, names [][]byte) []byte {
	for _, name := range names {
		if len(word) > 0 && bytes.HasPrefix(name, word) {
			return name
		}
	}
	return word
}

func decodeStats(args *arguments, r *wire.Request) ascii.Fault {
	switch group := spelledOut(args.word[0], abbreviable); string(group) {
	case "reset":
		r.Command = wire.StatsReset
	case "cachedump":
		return decodeCachedump(args, r)
	default:
		r.Command, r.Args().Name = wire.Stats, group
	}
	return 0
}
