package flow

import (
	"strconv"
	"strings"
	"sync/atomic"
)

// News lets processes warn one another of a family that has begun to hold large values.
// One that knows only its small ones would ask for hundreds at once, and the replies would
// fill the server's memory.
//
// The zero News is ready. It is safe for concurrent use.
type News struct {
	known [len(Sizes{}.families)]atomic.Bool
}

// Tell returns the text for Hear, of the families that have been neither told nor heard of.
func (n *News) Tell(s *Sizes) (text string) {
	for i := range s.families {
		if s.families[i].Load()&varied != 0 && !n.known[i].Swap(true) {
			text += strconv.Itoa(i) + " "
		}
	}
	return text
}

// Hear takes the families of text for large, until their values show otherwise.
func (n *News) Hear(s *Sizes, text string) {
	// Texts may be joined, and cut anywhere.
	for word := range strings.FieldsSeq(text[:strings.LastIndexByte(text, ' ')+1]) {
		if i, err := strconv.ParseUint(word, 10, 16); err == nil && int(i) < len(n.known) && !n.known[i].Swap(true) {
			s.families[i].Store(seen | varied | Guess)
		}
	}
}
