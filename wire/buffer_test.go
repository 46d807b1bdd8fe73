package wire

import (
	"bytes"
	"slices"
	"testing"
)

func TestBufferRefersToLargeValuesInOrder(t *testing.T) {
	large := bytes.Repeat([]byte("L"), copyLimit)
	var b Buffer
	b.Value(large)
	b.Value(large)
	b.Text("a")
	b.Value([]byte("b"))
	b.Value(large)
	b.Uint(12)

	chunks, want := b.Chunks(nil), [][]byte{large, large, []byte("ab"), large, []byte("12")}
	if !slices.EqualFunc(chunks, want, bytes.Equal) || b.Len() != 3*copyLimit+4 {
		t.Fatalf("got %.8q, of %d bytes", chunks, b.Len())
	}
	if &chunks[3][0] != &large[0] {
		t.Error("a large value was copied")
	}
	if b.Reset(); b.Len() != 0 || len(b.Chunks(nil)) != 0 {
		t.Error("Reset left something to send")
	}
}
