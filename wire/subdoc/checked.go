package subdoc

import (
	"hash/maphash"
	"sync/atomic"
)

// checked has the hashes of texts that are known to be documents. Checking one takes a
// third of an edit, and hashing it next to nothing, so a document that is used again is
// not checked again. The seed is secret, so no client can pick a text with another's hash.
var (
	checked [1 << 14]atomic.Uint64
	seed    = maphash.MakeSeed()
)

func placeInChecked(text string) (place *atomic.Uint64, hash uint64) {
	hash = maphash.String(seed, text)
	return &checked[hash>>32%uint64(len(checked))], hash | 1
}
