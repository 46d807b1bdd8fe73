package meta

import (
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// memcached's limits.
const (
	maxWords  = 20 // on a line, from the command on
	maxOpaque = 32 // bytes, with the O
)

// letters declares every flag. As in memcached, each command takes them all
// and ignores those that mean nothing to it.
var letters = [256]struct {
	known  bool
	option store.Option
	fault  ascii.Fault // for a malformed argument; none if the flag has no argument to check
}{
	'b': {true, 0, ascii.BadKeyEncoding},
	'c': {known: true},
	'f': {known: true},
	'h': {true, store.WantAccess, 0},
	'k': {known: true},
	'l': {true, store.WantAccess, 0},
	'q': {known: true},
	's': {true, store.WantSize, 0},
	't': {true, store.WantTTL, 0},
	'u': {true, store.NoBump, 0},
	'v': {true, store.WantValue, 0},
	'x': {true, store.DropValue, 0},
	'C': {true, store.WithCompare, ascii.BadToken},
	'D': {true, 0, ascii.BadDeltaFlag},
	'E': {true, store.WithCAS, ascii.BadToken},
	'F': {true, 0, ascii.BadFormat},
	'I': {true, store.Invalidate, 0},
	'J': {true, 0, ascii.BadInitialFlag},
	'L': {known: true},
	'M': {known: true},
	'N': {true, store.WithVivify, ascii.BadToken},
	'O': {known: true},
	'P': {known: true},
	'R': {true, store.WithRecache, ascii.BadToken},
	'T': {true, store.WithTTL, ascii.BadToken},
}

// flags is what one line's flags ask for, before its command picks from them.
type flags struct {
	seen       uint64 // a bit for each letter, from A
	options    store.Option
	mode       byte
	sizeFlag   bool // the size of an ms came as the flag S
	longOpaque bool

	ttlAfterVivify bool
}

func (f *flags) has(letter byte) bool { return f.seen&(1<<(letter-'A')) != 0 }

func (f *flags) bits(verb byte) (bits uint16) {
	if f.has('q') {
		bits |= quiet
	}
	if f.has('b') {
		bits |= binaryKey
	}
	if f.has('v') {
		bits |= withValue
	}
	if f.has('C') && verb == 'g' {
		bits |= ifChanged
	}
	return bits
}

// valueSize finds the size among the arguments of an ms, and returns the flags.
// It is the first, but memcached 1.6.6 took it as the flag S, in any place.
func (f *flags) valueSize(args []byte) (size, block int, flagWords []byte, ok bool) {
	word, more := ascii.Word(args)
	if size, block, ok = ascii.Size(word); block > 0 {
		return size, block, more, ok
	}
	for ; len(word) > 0; word, more = ascii.Word(more) {
		if word[0] == 'S' {
			f.sizeFlag = true
			size, block, ok = ascii.Size(word[1:])
			break
		}
	}
	return size, block, args, ok
}

// before is how many words of the line precede its flags.
func (f *flags) before(verb byte) int {
	if verb == 's' && !f.sizeFlag {
		return 3
	}
	return 2
}

// hasStrayWord reports whether one of the flags begins so unlike a flag that
// memcached gives up on the line, whatever else is wrong with it.
func hasStrayWord(args []byte, before int) bool {
	for range ascii.MaxWords - before {
		var word []byte
		if word, args = ascii.Word(args); len(word) == 0 {
			break
		}
		if c := word[0]; (c < 'A' || c > 'z') && (c < '0' || c > '9') {
			return true
		}
	}
	return false
}

func (f *flags) tooMany(verb byte, args []byte) bool {
	room := maxWords - f.before(verb)
	if len(args) <= 2*room { // each flag takes a space and a letter
		return false
	}
	for word, more := ascii.Word(args); len(word) > 0; word, more = ascii.Word(more) {
		room--
	}
	return room < 0
}

// parse reads the flags, and puts their arguments in op. Of several faults it
// reports the one that memcached does.
func (f *flags) parse(verb byte, args []byte, op *store.Op) (fault ascii.Fault) {
	switch {
	case len(op.Key) > store.MaxKeyLength:
		return ascii.BadFormat
	case f.tooMany(verb, args):
		return ascii.TooManyFlags
	}
	for word, more := ascii.Word(args); len(word) > 0; word, more = ascii.Word(more) {
		letter := word[0]
		switch {
		case !letters[letter].known && (letter != 'S' || !f.sizeFlag):
			return ascii.InvalidFlag
		case f.has(letter):
			return ascii.DuplicateFlag
		}
		f.seen |= 1 << (letter - 'A')
		f.options |= letters[letter].option
		if !f.argument(letter, word[1:], op) && (fault == 0 || letter != 'F') {
			fault = letters[letter].fault
		}
	}
	return fault
}

// argument reads what follows a flag's letter, and reports whether it is sound.
func (f *flags) argument(letter byte, arg []byte, op *store.Op) (ok bool) {
	ok = true
	switch letter {
	case 'b':
		ok = validBase64(op.Key)
	case 'C':
		op.Compare, ok = ascii.Uint64(arg)
	case 'D':
		op.Delta, ok = ascii.Uint64(arg)
	case 'E':
		op.NewCAS, ok = ascii.Uint64(arg)
	case 'F':
		op.Flags, ok = ascii.Uint32(arg)
	case 'J':
		op.Initial, ok = ascii.Uint64(arg)
	case 'M':
		// Only the first letter counts, so MAppend is MA. A bare M names no mode.
		if f.mode = ' '; len(arg) > 0 {
			f.mode = arg[0]
		}
	case 'O':
		f.longOpaque = len(arg) >= maxOpaque
	case 'R':
		op.Recache, ok = ascii.Expiry(arg)
	case 'N':
		op.Vivify, ok = ascii.Expiry(arg)
	case 'T':
		op.TTL, ok = ascii.Expiry(arg)
		if f.has('R') {
			f.options |= store.RecacheFirst
		}
		f.ttlAfterVivify = f.has('N')
	}
	return ok
}
