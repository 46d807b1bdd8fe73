package near

import (
	"math/rand/v2"
	"sync/atomic"
)

// How many more reads of a key go by before it is filled.
const (
	waitNone = 0
	// waitUnknown is for a key that the gate does not know, or whose large entry was
	// invalidated before anyone read it.
	waitUnknown = 1
	// waitWasted is for a key that could not be kept, was pushed out, or changed
	// before it had repaid its fill.
	waitWasted = 16
)

// gate picks the keys that are worth a fill, which costs Redis three commands,
// some memory and later an invalidation. The eviction policy has its own say,
// but only once that price is paid.
//
// Keys share the places, and a newcomer usually takes its place over. So a key
// passes only if it is read three times with few other keys of its place between.
// Few keys of a scan do, however often it is repeated. A newcomer does not always
// win, or two keys that are read in turn would keep each other out for ever.
type gate [1 << 16]atomic.Uint32 // a part of the key's hash, and the wait in the low byte

func (g *gate) place(hash uint64) (place *atomic.Uint32, tag uint32) {
	return &g[hash%uint64(len(g))], uint32(hash>>32) &^ 0xff
}

// pass notes a read, and reports whether it is to be a fill.
func (g *gate) pass(hash uint64) bool {
	place, tag := g.place(hash)
	switch word := place.Load(); {
	case word == tag:
		return true
	case word&^0xff == tag:
		place.Store(word - 1)
	case word == 0 || rand.Uint32()%4 != 0:
		place.Store(tag | waitUnknown)
	}
	return false
}

func (g *gate) setWait(hash uint64, reads uint32) {
	place, tag := g.place(hash)
	place.Store(tag | reads)
}
