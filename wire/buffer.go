package wire

import "github.com/redcouch/redcouch/internal/digits"

// copyLimit is the size from which a value is referred to and not copied.
const copyLimit = 16 << 10

// Buffer collects encoded replies. Its zero value is empty and ready.
type Buffer struct {
	// B holds everything but the large values. Codecs append to it.
	B []byte

	large    []largeValue
	largeLen int
}

// largeValue belongs before B[at].
type largeValue struct {
	at    int
	value []byte
}

// Text appends s.
func (b *Buffer) Text(s string) { b.B = append(b.B, s...) }

// Uint appends n in decimal.
func (b *Buffer) Uint(n uint64) { b.B = digits.Append(b.B, n) }

// Value appends v, which must not change until Reset.
func (b *Buffer) Value(v []byte) {
	if len(v) < copyLimit {
		b.B = append(b.B, v...)
		return
	}
	b.large = append(b.large, largeValue{len(b.B), v})
	b.largeLen += len(v)
}

// Len is the number of bytes to send.
func (b *Buffer) Len() int { return len(b.B) + b.largeLen }

// Chunks appends the bytes to send to dst, in order and with no empty chunk.
func (b *Buffer) Chunks(dst [][]byte) [][]byte {
	from := 0
	for _, l := range b.large {
		if l.at > from {
			dst = append(dst, b.B[from:l.at])
		}
		dst, from = append(dst, l.value), l.at
	}
	if from < len(b.B) {
		dst = append(dst, b.B[from:])
	}
	return dst
}

// Reset empties b and lets go of the large values.
func (b *Buffer) Reset() {
	clear(b.large)
	b.B, b.large, b.largeLen = b.B[:0], b.large[:0], 0
}
