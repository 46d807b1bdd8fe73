// Package text speaks memcached's text protocol, and passes the meta commands
// that share its connections to package meta.
//
//	bytes ─▶ line ─┬─▶ retrieval ─▶ one request per key
//	               ├─▶ other text command ─┬─▶ one request, after its data block
//	               └─▶ package meta ───────┘
//
// A Codec belongs to one connection's goroutine. It keeps counts between
// calls, never bytes, so the caller may move what it has not yet consumed.
package text

import (
	"bytes"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/internal/ascii"
	"github.com/redcouch/redcouch/wire/meta"
)

// The shortest and the longest lines, with their line end.
const (
	minLine          = 4
	maxLine          = 8 << 10
	maxRetrievalLine = 16 << 20
)

// Codec is a wire.Codec for the text and meta protocols. Its zero value is ready.
type Codec struct {
	searched int       // leading bytes of the input that hold no line feed
	longLine bool      // the line being searched is a retrieval past maxLine
	need     int       // size of the storage request whose value is arriving
	discard  int       // bytes of a refused value that are yet to come
	keys     retrieval // the retrieval being decoded

	// failure is the first error of the retrieval being encoded.
	failure string
	// listing says that the listing being encoded has begun.
	listing bool
}

var _ wire.Codec = (*Codec)(nil)

// NewCodec returns the codec for a new connection.
func NewCodec() *Codec { return new(Codec) }

// Midway implements wire.Codec.
func (c *Codec) Midway() bool { return c.discard > 0 || c.keys.left > 0 }

// Decode implements wire.Codec. A maxValueSize of 0 sets no limit.
func (c *Codec) Decode(in []byte, maxValueSize int, r *wire.Request, op *store.Op) int {
	switch {
	case c.keys.left > 0:
		return c.keys.next(in, r, op)
	case c.discard > 0:
		n := min(c.discard, len(in))
		c.discard -= n
		return n
	case len(in) < c.need:
		r.Need = c.need
		return 0
	}
	c.need = 0

	end, tooLong := c.findLine(in)
	if tooLong {
		// The next request cannot be found without reading on for ever.
		ascii.Refuse(r, ascii.LineTooLong)
		r.Traits = wire.Close
		return len(in)
	}
	if end == 0 {
		return 0
	}
	line := in[:end-1]
	if len(line) > 0 && line[len(line)-1] == '\r' {
		line = line[:len(line)-1]
	}

	var block int
	name, args := ascii.Word(line)
	f := lookup(name)
	r.Echo.Form = uint8(f)
	switch {
	case end < minLine:
		r.Echo.Form = uint8(formUnknown)
		ascii.Refuse(r, ascii.BadFormat)
	case line[0] == ' ' && !f.mayBeIndented():
		block = refuseIndented(f, line, r)
	case f == formUnknown:
		refuseUnknown(line, r)
	case f.retrieves():
		return c.keys.start(f, in[:end], line, args, r, op)
	case f == formMeta:
		block = meta.Decode(name[1], args, in[end:], maxValueSize, r, op)
	default:
		block = decodeCommand(f, args, in[end:], maxValueSize, r, op)
	}

	size := end + block
	if r.Command == wire.Incomplete {
		c.need, r.Need = size, size
		return 0
	}
	n := min(size, len(in))
	c.discard = size - n
	return n
}

// findLine returns the length of the first line of in with its line feed, or 0
// if it has not all arrived. Each byte is searched once, however slowly the
// line comes, and the verdict does not depend on how it was split.
func (c *Codec) findLine(in []byte) (end int, tooLong bool) {
	for {
		limit := maxLine
		if c.longLine {
			limit = maxRetrievalLine
		}
		window := in[:min(len(in), limit)]
		from := min(c.searched, len(window))
		if i := bytes.IndexByte(window[from:], '\n'); i >= 0 {
			c.searched, c.longLine = 0, false
			return from + i + 1, false
		}
		c.searched = len(window)
		if len(window) < limit {
			return 0, false
		}
		name, args := ascii.Word(window[:maxLine])
		if c.longLine || len(args) == 0 || !lookup(name).retrieves() {
			c.searched, c.longLine = 0, false
			return 0, true
		}
		c.longLine = true
	}
}
