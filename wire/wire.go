// Package wire holds what the protocol codecs share: the request, the reply
// and the output buffer. The codecs are in text, meta and binary. Nothing here
// touches a socket.
//
//	bytes ─▶ Codec.Decode ─▶ Request + store.Op ─▶ gateway
//	bytes ◀─ Codec.Encode ◀─ store.Result, or Codec.Answer ◀─ Reply
//
// A Codec belongs to one connection's goroutine.
package wire

import "github.com/redcouch/redcouch/store"

// Version is the memcached release whose behaviour the codecs follow. Clients
// parse it, so it carries no product name.
const Version = "1.6.45"

// Codec speaks one connection's protocol. Decoding may run ahead of encoding.
// Each decoded request is then passed, in order and exactly once, to Encode or
// to Answer, which stay silent where the protocol does. Only a listing and stats have
// several answers. None of the methods allocates for a get or a set.
type Codec interface {
	// Decode reads one request from the front of in into r and op, which
	// must be zero, and returns how many bytes it consumed.
	//
	// If r.Command is Incomplete there is no request yet. The caller drops the
	// n bytes (which may be part of a refused value), and calls again with the
	// rest once more has arrived, or at once if n > 0 and some are left.
	//
	// r and op point into in, which Decode may rewrite in place. The caller
	// leaves the consumed bytes alone until the request is encoded.
	Decode(in []byte, maxValueSize int, r *Request, op *store.Op) (n int)
	// Midway reports whether part of a request has been consumed and the rest
	// has not: more keys of a retrieval, or more of a refused value.
	Midway() bool
	// Quiet reports whether r is a write or a flush whose success gets no reply.
	// Its client may never look for a failure. op is read only for a Data request.
	Quiet(r *Request, op *store.Op) bool
	// Encode appends the reply to a Data request whose op has run.
	Encode(out *Buffer, r *Request, op *store.Op)
	// Answer appends the reply to a request of any other Command, or to a Data
	// request that was kept from the store: a refusal, or a text login.
	Answer(out *Buffer, r *Request, reply Reply)
}
