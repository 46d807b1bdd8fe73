// Package binary is the codec of memcached's binary protocol, with the opcodes
// that ElastiCache and Couchbase clients add to it.
//
//	header ─▶ opcode table ─▶ shape check ─▶ Request + store.Op
//	packet ◀─ status table ◀─ store.Result, or the gateway's Reply
//
// Every packet is a header of 24 bytes, then extras, a key and a value. The
// header alone decides whether a request is too large, so such a body is never
// buffered.
//
// HELLO changes how later requests are answered, and decoding runs ahead of
// encoding. So each Request carries the features that held when it was
// decoded.
package binary

import "github.com/redcouch/redcouch/wire"

// Magic is the first byte of every request.
const Magic = 0x80

const (
	replyMagic = 0x81
	// framedMagic begins a Couchbase request whose third byte is the length of
	// its frames, such as a durability level. They come before the extras.
	framedMagic = 0x08
	// framedReplyMagic begins a reply that is laid out likewise.
	framedReplyMagic = 0x18
	headerSize       = 24
)

// Codec speaks the binary protocol for one connection. Its zero value is ready.
type Codec struct {
	// NoCollections makes HELLO decline collections.
	NoCollections bool

	watch    stopwatch
	features features
	skip     int  // bytes of a refused body that are still to come
	ended    bool // a request closed the connection, so nothing after it may run
}

var _ wire.Codec = (*Codec)(nil)

// Midway reports whether more of a refused body is still to come.
func (c *Codec) Midway() bool { return c.skip > 0 }
