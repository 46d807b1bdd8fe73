package routing

import (
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/redcouch/redcouch/internal/digits"
	"github.com/redcouch/redcouch/routing/link"
)

// These methods add commands and their arguments to the call that was begun last.

// Command adds the command name on the call's key. Exactly args further
// arguments must follow.
func (b *Batch) Command(name string, args int) {
	c, frames := b.beginCommand(args), b.frames
	if args < 8 && len(name) < 10 {
		frames = append(frames, '*', '2'+byte(args), '\r', '\n', '$', '0'+byte(len(name)), '\r', '\n')
	} else {
		frames = link.AppendHeader(link.AppendHeader(frames, '*', 2+args), '$', len(name))
	}
	b.frames = b.appendKey(append(append(frames, name...), '\r', '\n'), c)
}

// Keyless adds a command without key or arguments, such as TIME.
func (b *Batch) Keyless(name string) {
	b.beginCommand(0)
	b.frames = link.AppendBulk(append(b.frames, "*1\r\n"...), name)
}

// Script adds s with the call's key as KEYS[1]. Exactly args arguments must follow.
func (b *Batch) Script(s *Script, args int) {
	c := b.beginCommand(args)
	if !slices.Contains(b.scripts, s) {
		b.scripts = append(b.scripts, s)
	}
	c.script = uint8(slices.Index(b.scripts, s) + 1)
	b.frames = b.appendKey(append(append(link.AppendHeader(b.frames, '*', 4+args), s.byHash...), "$1\r\n1\r\n"...), c)
}

func (b *Batch) beginCommand(args int) *call {
	if b.owedArgs != 0 {
		panic("routing: a command lacks the declared number of arguments")
	}
	b.owedArgs = args
	c := b.last()
	c.commands++
	return c
}

func (b *Batch) appendKey(frames []byte, c *call) []byte {
	frames = link.AppendHeader(frames, '$', len(b.prefix)+len(b.key))
	c.key = int32(len(frames))
	frames = append(append(frames, b.prefix...), b.key...)
	c.keyEnd = int32(len(frames))
	return append(frames, '\r', '\n')
}

// Bytes adds an argument, which must not change until Do has returned.
func (b *Batch) Bytes(p []byte) { b.Prefixed(nil, p) }

// Prefixed is like Bytes, for one argument that is a copy of head and then p.
func (b *Batch) Prefixed(head, p []byte) {
	b.owedArgs--
	b.frames = append(link.AppendHeader(b.frames, '$', len(head)+len(p)), head...)
	if len(p) > maxCopied {
		b.refer(p, false)
		return
	}
	b.frames = append(append(b.frames, p...), '\r', '\n')
}

// Hex is like Bytes, but sends p in lower-case hexadecimal.
func (b *Batch) Hex(p []byte) {
	b.owedArgs--
	b.frames = link.AppendHeader(b.frames, '$', 2*len(p))
	if 2*len(p) > maxCopied {
		b.refer(p, true)
		return
	}
	b.frames = append(hex.AppendEncode(b.frames, p), '\r', '\n')
}

func (b *Batch) refer(p []byte, inHex bool) {
	b.long = append(b.long, link.Long{At: len(b.frames), Data: p, Hex: inHex})
	b.frames = append(b.frames, '\r', '\n')
	b.last().traits |= hasLong
}

// longOf returns the long arguments of c.
func (b *Batch) longOf(c *call) []link.Long {
	find := func(at int32) int {
		i, _ := slices.BinarySearchFunc(b.long, int(at), func(arg link.Long, at int) int { return arg.At - at })
		return i
	}
	return b.long[find(c.from):find(c.to)]
}

// String adds an argument.
func (b *Batch) String(s string) {
	b.owedArgs--
	b.frames = link.AppendBulk(b.frames, s)
}

// Words is arguments that never change, framed once.
type Words struct {
	frames []byte
	count  int
}

// NewWords returns the Words for args.
func NewWords(args ...string) Words {
	w := Words{count: len(args)}
	for _, arg := range args {
		w.frames = link.AppendBulk(w.frames, arg)
	}
	return w
}

// Words adds the arguments of w.
func (b *Batch) Words(w Words) {
	b.owedArgs -= w.count
	b.frames = append(b.frames, w.frames...)
}

// Int adds an argument in decimal.
func (b *Batch) Int(n int64) {
	var text [20]byte
	b.owedArgs--
	b.frames = link.AppendBulk(b.frames, strconv.AppendInt(text[:0], n, 10))
}

// Uint adds an argument in decimal.
func (b *Batch) Uint(n uint64) {
	var text [20]byte
	b.owedArgs--
	b.frames = link.AppendBulk(b.frames, digits.Append(text[:0], n))
}
