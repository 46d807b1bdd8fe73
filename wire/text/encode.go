package text

import (
	"github.com/redcouch/redcouch/internal/digits"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
	"github.com/redcouch/redcouch/wire/meta"
)

const end = "END" + ascii.EOL

// Quiet implements wire.Codec.
func (c *Codec) Quiet(r *wire.Request, op *store.Op) bool {
	if form(r.Echo.Form) == formMeta {
		return meta.Quiet(r, op)
	}
	return r.Echo.Bits&noReply != 0 && (r.Command == wire.Data || r.Command == wire.Flush)
}

// Encode implements wire.Codec.
func (c *Codec) Encode(out *wire.Buffer, r *wire.Request, op *store.Op) {
	switch f := form(r.Echo.Form); {
	case f.retrieves():
		c.encodeKey(out, f, r, op)
	case r.Traits.Has(wire.Oversized):
		c.Answer(out, r, wire.Reply{})
	case f == formMeta:
		meta.Encode(out, r, op)
	case r.Echo.Bits&noReply != 0:
	case op.Verb == store.Arithmetic && op.Result.Status == store.OK:
		out.Uint(op.Result.Number)
		out.Text(ascii.EOL)
	default:
		ascii.Line(out, statusWord(f, op))
	}
}

func statusWord(f form, op *store.Op) string {
	switch ascii.Status(op) {
	case store.OK:
		return forms[f].success
	case store.NotFound:
		return "NOT_FOUND"
	case store.NotStored:
		return "NOT_STORED"
	case store.Exists:
		return "EXISTS"
	default:
		return ascii.Failure(&op.Result)
	}
}

func (c *Codec) encodeKey(out *wire.Buffer, f form, r *wire.Request, op *store.Op) {
	failure := ""
	switch res := &op.Result; res.Status {
	case store.OK:
		out.B = append(append(out.B, "VALUE "...), op.Key...)
		encodeItem(out, f, res.Flags, ascii.CAS(res), res.Value)
	case store.NotFound:
	default:
		failure = ascii.Failure(res)
	}
	c.endKey(out, r, failure)
}

// encodeItem appends what follows the key of a VALUE or CONFIG line.
func encodeItem(out *wire.Buffer, f form, flags uint32, cas uint64, value []byte) {
	line := digits.Append(append(out.B, ' '), uint64(flags))
	line = digits.Append(append(line, ' '), uint64(len(value)))
	if f == formGets || f == formGats {
		line = digits.Append(append(line, ' '), cas)
	}
	out.B = line
	ascii.Block(out, value)
}

// endKey closes a retrieval after its last key. An error line ends the reply
// for every client, so the first one is held back to take the place of END:
// the keys on healthy shards are all served, and nothing follows the error.
func (c *Codec) endKey(out *wire.Buffer, r *wire.Request, failure string) {
	if c.failure == "" {
		c.failure = failure
	}
	switch {
	case r.Traits.Has(wire.Continued):
	case c.failure == "":
		out.Text(end)
	default:
		ascii.Line(out, c.failure)
		c.failure = ""
	}
}

// Answer implements wire.Codec.
func (c *Codec) Answer(out *wire.Buffer, r *wire.Request, reply wire.Reply) {
	f := form(r.Echo.Form)
	refusal := ascii.Refusal(r, reply)
	switch {
	case f == formMeta:
		meta.Answer(out, r, reply)
	case r.Command == wire.Quit:
	case r.Command == wire.ListKeys:
		c.answerListing(out, f, r, reply)
	case reply.Outcome == wire.More:
		encodeStats(out, reply.Stats)
	case r.Command == wire.Discovery && f.retrieves() && reply.Outcome == wire.Unknown:
		out.Text(end)
	case r.Command == wire.Data && f.retrieves():
		c.endKey(out, r, refusal)
	case r.Echo.Bits&noReply != 0 && !concernsLogin(r, reply):
	case refusal != "":
		ascii.Line(out, refusal)
	default:
		encodeDone(out, f, r, reply)
	}
}

// concernsLogin reports whether reply is one that memcached gives in spite of
// noreply, which it does not parse before a login.
func concernsLogin(r *wire.Request, reply wire.Reply) bool {
	switch reply.Outcome {
	case wire.LoginRequired, wire.LoginFailed, wire.LoginMalformed:
		return true
	default:
		return reply.Outcome == wire.Done && r.Traits.Has(wire.Login)
	}
}

func encodeStats(out *wire.Buffer, stats []wire.Stat) {
	for _, stat := range stats {
		out.Text("STAT ")
		out.Text(stat.Name)
		out.Text(" ")
		ascii.Line(out, stat.Value)
	}
}

func encodeDone(out *wire.Buffer, f form, r *wire.Request, reply wire.Reply) {
	switch r.Command {
	case wire.GetVersion:
		ascii.Line(out, "VERSION "+wire.Version)
		return
	case wire.Stats:
		encodeStats(out, reply.Stats)
	case wire.Discovery:
		if f == formConfig {
			out.Text("CONFIG cluster")
		} else {
			out.Text("VALUE " + discoveryKey)
		}
		encodeItem(out, f, 0, 1, reply.Body)
	default:
		ascii.Line(out, forms[f].success)
		return
	}
	out.Text(end)
}
