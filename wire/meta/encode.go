package meta

import (
	"bytes"
	"encoding/base64"
	"strconv"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
)

// Answer appends the reply to an mn, or to a request that was refused. Quiet
// mode hides neither.
func Answer(out *wire.Buffer, r *wire.Request, reply wire.Reply) {
	if refusal := ascii.Refusal(r, reply); refusal != "" {
		ascii.Line(out, refusal)
		return
	}
	out.Text("MN")
	if len(r.Echo.Raw) > 0 {
		out.Text(" ")
		out.B = append(out.B, r.Echo.Raw...)
	}
	out.Text(ascii.EOL)
}

// Quiet is wire.Codec's.
func Quiet(r *wire.Request, op *store.Op) bool {
	return r.Command == wire.Data && r.Echo.Bits&quiet != 0 && op.Verb != store.Get
}

// Encode appends the reply to a request whose op has run.
func Encode(out *wire.Buffer, r *wire.Request, op *store.Op) {
	bits := r.Echo.Bits
	var code string
	switch status := ascii.Status(op); {
	case status == store.OK:
		encodeSuccess(out, r, op)
		return
	case status == store.NotFound && op.Verb == store.Get:
		if bits&quiet != 0 {
			return
		}
		code = "EN"
	case status == store.NotFound:
		code = "NF"
	case status == store.NotStored:
		code = "NS"
	case status == store.Exists:
		code = "EX"
	default:
		ascii.Line(out, ascii.Failure(&op.Result))
		return
	}
	out.Text(code)
	encodeFlags(out, r, op, false)
	out.Text(ascii.EOL)
}

func encodeSuccess(out *wire.Buffer, r *wire.Request, op *store.Op) {
	bits, res := r.Echo.Bits, &op.Result
	if bits&debug != 0 {
		encodeDebug(out, bits, op)
		return
	}
	if bits&quiet != 0 && op.Verb != store.Get {
		return
	}

	unchanged := bits&ifChanged != 0 && op.Compare == res.CAS && !res.State.Has(store.Held)
	if bits&withValue == 0 || unchanged || op.Verb == store.Set || op.Verb == store.Delete {
		out.Text("HD")
		encodeFlags(out, r, op, true)
		out.Text(ascii.EOL)
		return
	}
	var digits [20]byte
	number := digits[:0]
	size := len(res.Value)
	if op.Verb == store.Arithmetic {
		number = strconv.AppendUint(number, res.Number, 10)
		size = len(number)
	}
	out.Text("VA ")
	encodeInt(out, int64(size))
	encodeFlags(out, r, op, true)
	if op.Verb == store.Get {
		ascii.Block(out, res.Value)
		return
	}
	out.Text(ascii.EOL)
	out.B = append(out.B, number...)
	out.Text(ascii.EOL)
}

// encodeFlags answers the request's flags in the order that they were sent.
func encodeFlags(out *wire.Buffer, r *wire.Request, op *store.Op, found bool) {
	res := &op.Result
	var expiry []byte // the last flag so far that changed the expiry
	for word, more := ascii.Word(r.Echo.Raw); len(word) > 0; word, more = ascii.Word(more) {
		switch letter := word[0]; {
		case letter == 'O':
			out.Text(" ")
			out.B = append(out.B, word...)
		case letter == 'k':
			out.Text(" k")
			if encodeKey(out, r.Echo.Bits, op.Key); r.Echo.Bits&binaryKey != 0 {
				out.Text(" b")
			}
		case op.Verb == store.Set:
			encodeSetFlag(out, letter, op, found)
		case !found || op.Verb == store.Delete:
		case letter == 'T', letter == 'N' && res.State.Has(store.Created):
			expiry = word
		case letter == 't':
			out.Text(" t")
			encodeInt(out, ttlAfter(expiry, more, op))
		case letter == 'c':
			out.Text(" c")
			out.Uint(ascii.CAS(res))
		case op.Verb == store.Get:
			encodeGetFlag(out, letter, res)
		}
	}
	if found && op.Verb == store.Get {
		encodeLease(out, res.State)
	}
}

func encodeSetFlag(out *wire.Buffer, letter byte, op *store.Op, stored bool) {
	cas, size := uint64(0), len(op.Value)
	if stored {
		cas, size = op.Result.CAS, op.Result.Size
	}
	switch letter {
	case 'c':
		out.Text(" c")
		out.Uint(cas)
	case 's':
		out.Text(" s")
		encodeInt(out, int64(size))
	}
}

func encodeGetFlag(out *wire.Buffer, letter byte, res *store.Result) {
	switch letter {
	case 'f':
		out.Text(" f")
		out.Uint(uint64(res.Flags))
	case 's':
		out.Text(" s")
		encodeInt(out, int64(res.Size))
	case 'l':
		out.Text(" l")
		encodeInt(out, res.Idle)
	case 'h':
		if res.State.Has(store.Fetched) {
			out.Text(" h1")
		} else {
			out.Text(" h0")
		}
	}
}

func encodeLease(out *wire.Buffer, state store.State) {
	if state.Has(store.Leased) {
		out.Text(" Z")
	}
	if state.Has(store.Stale) {
		out.Text(" X")
	}
	if state.Has(store.Won) {
		out.Text(" W")
	}
}

// ttlAfter is the answer to a t that follows flag, which is a T, an N or empty.
// memcached applies flags from left to right, so t sees only the changes
// before it.
func ttlAfter(flag, later []byte, op *store.Op) int64 {
	res := &op.Result
	created := res.State.Has(store.Created)
	switch {
	case len(flag) == 0 && created:
		return -1
	case len(flag) == 0 && op.Options.Has(store.WithTTL):
		return res.PriorTTL
	case created && (bytes.Contains(later, []byte(" T")) || bytes.Contains(later, []byte(" N"))):
		expiry, _ := ascii.Expiry(flag[1:])
		return secondsUntil(expiry)
	}
	return res.TTL
}

// secondsUntil is the TTL of an expiry that a later flag replaced, and that the
// store therefore never saw.
func secondsUntil(e store.Expiry) int64 {
	switch {
	case e == 0:
		return -1
	case e > store.MaxRelativeExpiry:
		return max(int64(e)-time.Now().Unix(), 0)
	}
	return max(int64(e), 0)
}

// encodeDebug answers me. There are no slab classes here, but parsers of the
// line expect the field.
func encodeDebug(out *wire.Buffer, bits uint16, op *store.Op) {
	res := &op.Result
	out.Text("ME ")
	encodeKey(out, bits, op.Key)
	out.Text(" exp=")
	encodeInt(out, res.TTL)
	out.Text(" la=")
	encodeInt(out, res.Idle)
	out.Text(" cas=")
	out.Uint(ascii.CAS(res))
	if res.State.Has(store.Fetched) {
		out.Text(" fetch=yes")
	} else {
		out.Text(" fetch=no")
	}
	out.Text(" cls=1 size=")
	encodeInt(out, int64(len(op.Key)+res.Size))
	out.Text(ascii.EOL)
}

func encodeKey(out *wire.Buffer, bits uint16, key []byte) {
	if bits&binaryKey != 0 {
		out.B = base64.StdEncoding.AppendEncode(out.B, key)
	} else {
		out.B = append(out.B, key...)
	}
}

func encodeInt(out *wire.Buffer, n int64) { out.B = strconv.AppendInt(out.B, n, 10) }
