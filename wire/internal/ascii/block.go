package ascii

import (
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// EOL ends every reply line and every data block.
const EOL = "\r\n"

// Value settles a storage request whose line was sound, by the value of size
// bytes that starts rest. It leaves r Incomplete until the value has arrived,
// unless the value is too large. Then dropOld says whether the item under
// op.Key goes, so that a failed overwrite leaves no stale value behind.
func Value(rest []byte, size, maxSize int, dropOld bool, r *wire.Request, op *store.Op) {
	switch {
	case maxSize > 0 && size > maxSize:
		Refuse(r, TooLarge)
		r.Traits = wire.Oversized
		if dropOld {
			r.Command = wire.Data
			*op = store.Op{Verb: store.Delete, Key: op.Key}
		}
	case len(rest) < size+len(EOL):
		r.Command = wire.Incomplete
	case string(rest[size:size+len(EOL)]) != EOL:
		Refuse(r, BadChunk)
	default:
		r.Command = wire.Data
		op.Value = rest[:size:size]
	}
}

// Block appends value as a data block, after the end of the line before it.
func Block(out *wire.Buffer, value []byte) {
	out.Text(EOL)
	out.Value(value)
	out.Text(EOL)
}

// Line appends words and a line end.
func Line(out *wire.Buffer, words string) {
	out.Text(words)
	out.Text(EOL)
}

// CAS is the CAS that a reader may see. That of a locked item is the key to
// the lock, so readers get all ones, which matches nothing.
func CAS(res *store.Result) uint64 {
	if res.State.Has(store.Held) {
		return ^uint64(0)
	}
	return res.CAS
}
