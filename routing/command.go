package routing

import (
	"encoding/hex"
	"strconv"
)

// These methods add commands and their arguments to the call that was begun last.

// Command adds the command name on the call's key. Exactly args further
// arguments must follow.
func (b *Batch) Command(name string, args int) {
	c := b.beginCommand(2, args)
	b.frames = appendBulk(appendBulk(b.frames, name), b.keyOf(c))
}

// Keyless adds a command without key or arguments, such as TIME, to the call's
// transaction.
func (b *Batch) Keyless(name string) {
	b.beginCommand(1, 0)
	b.frames = appendBulk(b.frames, name)
}

// Eval adds a short script without arguments to the call's transaction, with
// the call's key as KEYS[1]. It travels in full, so it never meets NOSCRIPT.
func (b *Batch) Eval(source string) {
	b.beginCommand(4, 0)
	b.frames = append(appendBulk(appendBulk(b.frames, "EVAL"), source), "$1\r\n1\r\n"...)
	b.frames = appendBulk(b.frames, b.keyOf(b.last()))
}

// Trim keeps only the first n bytes of each string in the call's reply. They
// take no Room.
func (b *Batch) Trim(n int) { b.last().trim = n }

// Script adds a run of s with the call's key as KEYS[1]. Exactly args arguments
// must follow.
func (b *Batch) Script(s *Script, args int) {
	c := b.beginCommand(4, args)
	c.script, c.scriptAt = s, len(b.frames)
	b.frames = append(append(b.frames, s.byHash...), "$1\r\n1\r\n"...)
	b.frames = appendBulk(b.frames, b.keyOf(c))
}

func (b *Batch) beginCommand(words, args int) *call {
	if b.owedArgs != 0 {
		panic("routing: a command lacks the declared number of arguments")
	}
	b.owedArgs = args
	b.frames = appendHeader(b.frames, '*', words+args)
	c := b.last()
	c.commands++
	return c
}

// Bytes adds an argument, which must not change until Do has returned.
func (b *Batch) Bytes(p []byte) { b.Joined(nil, p) }

// Joined is like Bytes, for one argument that is a copy of head and then p.
func (b *Batch) Joined(head, p []byte) {
	b.owedArgs--
	b.frames = append(appendHeader(b.frames, '$', len(head)+len(p)), head...)
	if len(p) > maxCopied {
		b.refer(segment{data: p}, len(p))
		return
	}
	b.frames = append(append(b.frames, p...), '\r', '\n')
}

// Hex is like Bytes, but sends p in lower-case hexadecimal.
func (b *Batch) Hex(p []byte) {
	b.owedArgs--
	b.frames = appendHeader(b.frames, '$', 2*len(p))
	if 2*len(p) > maxCopied {
		b.refer(segment{data: p, hex: true}, 2*len(p))
		return
	}
	b.frames = append(hex.AppendEncode(b.frames, p), "\r\n"...)
}

func (b *Batch) refer(s segment, size int) {
	b.long = append(b.long, longArgument{len(b.frames), s})
	b.frames = append(b.frames, "\r\n"...)
	b.last().longBytes += size
}

// String adds an argument.
func (b *Batch) String(s string) {
	b.owedArgs--
	b.frames = appendBulk(b.frames, s)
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
		w.frames = appendBulk(w.frames, arg)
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
	var digits [20]byte
	b.owedArgs--
	b.frames = appendBulk(b.frames, strconv.AppendInt(digits[:0], n, 10))
}

// Uint adds an argument in decimal.
func (b *Batch) Uint(n uint64) {
	var digits [20]byte
	b.owedArgs--
	b.frames = appendBulk(b.frames, strconv.AppendUint(digits[:0], n, 10))
}

func appendHeader(dst []byte, kind byte, n int) []byte {
	if 0 <= n && n < 10 {
		return append(dst, kind, '0'+byte(n), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), '\r', '\n')
}

func appendBulk[T string | []byte](dst []byte, s T) []byte {
	return append(append(appendHeader(dst, '$', len(s)), s...), '\r', '\n')
}
