package text

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// discoveryKey is how clients ask an old ElastiCache for its nodes.
const discoveryKey = "AmazonElastiCache:cluster"

// retrieval hands out the keys of a get, gets, gat or gats line one at a time,
// so that a line of any length fits the caller's window of requests.
type retrieval struct {
	left    int // bytes from the next key to the end of the last
	trailer int // spaces and line end after the last key
	form    form
	options store.Option
	ttl     store.Expiry
}

// start checks a whole line, so that a bad key refuses it before any of it has
// run, and then decodes its first key. whole is line with its line end, and
// args is the tail of line.
func (g *retrieval) start(f form, whole, line, args []byte, r *wire.Request, op *store.Op) int {
	*g = retrieval{form: f, options: store.WantValue}
	if f == formGet || f == formGat {
		g.options |= store.IgnoreCAS
	}
	touches, expiryOK := f == formGat || f == formGats, true
	if touches {
		var word []byte
		word, args = ascii.Word(args)
		g.ttl, expiryOK = ascii.Expiry(word)
		g.options |= store.WithTTL
	}
	for len(args) > 0 && args[0] == ' ' {
		args = args[1:]
	}
	first := len(line) - len(args)
	for len(args) > 0 && args[len(args)-1] == ' ' {
		args = args[:len(args)-1]
	}

	switch {
	case len(args) == 0:
		ascii.Refuse(r, ascii.BadFormat)
	case !expiryOK:
		ascii.Refuse(r, ascii.BadExpiry)
	case hasLongKey(args):
		ascii.Refuse(r, ascii.BadFormat)
	case !touches && string(args) == discoveryKey:
		r.Command = wire.Discovery
	default:
		g.left, g.trailer = len(args), len(whole)-first-len(args)
		return first + g.next(whole[first:], r, op)
	}
	return len(whole)
}

// hasLongKey jumps a longest key ahead at each step and looks back for a
// space, so it reads few of the bytes of a line of short keys.
func hasLongKey(keys []byte) bool {
	for len(keys) > store.MaxKeyLength {
		space := bytes.LastIndexByte(keys[:store.MaxKeyLength+1], ' ')
		if space < 0 {
			return true
		}
		keys = keys[space+1:]
	}
	return false
}

// next decodes the key that starts in.
func (g *retrieval) next(in []byte, r *wire.Request, op *store.Op) int {
	keys := in[:g.left]
	n := bytes.IndexByte(keys, ' ')
	if n < 0 {
		n = len(keys)
	}
	r.Command, r.Echo.Form = wire.Data, uint8(g.form)
	op.Verb, op.Key, op.Options, op.TTL = store.Get, keys[:n:n], g.options, g.ttl

	for n < len(keys) && keys[n] == ' ' {
		n++
	}
	if g.left -= n; g.left > 0 {
		r.Traits = wire.Continued
		return n
	}
	return n + g.trailer
}
