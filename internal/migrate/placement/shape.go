package placement

import (
	"bytes"
	"maps"
	"math"
	"slices"
	"unicode/utf8"
)

const (
	// maxShapes bounds the shapes that are told apart.
	maxShapes = 512
	// sure is the evidence at which a group counts as having another placement. By chance,
	// one group in ten million reaches it.
	sure = 16
	// fewestLeftovers is the share of leftovers that even a tidy pool may have.
	fewestLeftovers = 0.01
)

// shape is what keys have in common that one piece of code has made.
type shape struct {
	// prefix is the words before the key's first number, such as "shop:user:".
	prefix string
	trait  trait
}

// trait is something about a key that placements treat differently.
type trait uint8

const (
	plain    trait = iota
	braces         // twemproxy may hash only what is between them
	wide           // bytes from 0x80
	hashZero       // python-memcached's versions differ on it
)

func isSeparator(b byte) bool {
	return b < utf8.RuneSelf && (b < '0' || b > '9') && (b|0x20 < 'a' || b|0x20 > 'z')
}

func shapeOf(key []byte) (prefix []byte, t trait) {
	for i := 0; i < len(key) && (key[i] < '0' || key[i] > '9') && key[i] != '{'; i++ {
		if isSeparator(key[i]) {
			prefix = key[:i+1]
		}
	}
	switch {
	case crc15(key) == 0:
		return nil, hashZero
	case bytes.IndexByte(key, '{') >= 0:
		return prefix, braces
	case slices.ContainsFunc(key, func(b byte) bool { return b >= utf8.RuneSelf }):
		return prefix, wide
	}
	return prefix, plain
}

func (s shape) String() string {
	return keysOf(s.prefix) + [...]string{braces: " and have a hash tag", wide: " and are not ASCII", hashZero: " whose CRC is 0"}[s.trait]
}

// count is some keys, and how many of them have something wrong.
type count struct{ keys, bad uint64 }

func (c *count) add(bad bool) {
	if c.keys++; bad {
		c.bad++
	}
}

func (c count) share() float64 { return float64(c.bad) / float64(max(c.keys, 1)) }

// evidence weighs two reasons why keys of the group c are off their server: it
// has another placement, or they are leftovers, which the rest of all has too. It
// returns the logarithm of the odds for the first.
func (c count) evidence(all count, servers int) float64 {
	byChance := 1 - 1/float64(servers)
	leftovers := max(count{all.keys - c.keys, all.bad - c.bad}.share(), fewestLeftovers)
	if c.share() <= byChance/2 || leftovers >= byChance {
		return 0
	}
	return float64(c.bad)*math.Log(byChance/leftovers) + float64(c.keys-c.bad)*math.Log((1-byChance)/(1-leftovers))
}

// shapes sorts keys by shape, in bounded memory.
type shapes struct {
	of   map[shape]*shaped
	shut int // keys that found no room since the last sweep
}

type shaped struct {
	count
	kept subset
}

// find returns nil if there is no room for the key's shape.
func (s *shapes) find(key []byte) *shaped {
	prefix, t := shapeOf(key)
	if found := s.of[shape{string(prefix), t}]; found != nil {
		return found
	}
	if len(s.of) >= maxShapes {
		if s.shut++; s.shut%maxShapes == 0 { // Random keys each have a shape of their own.
			maps.DeleteFunc(s.of, func(_ shape, rare *shaped) bool { return rare.keys < 3 })
		}
		return nil
	}
	if s.of == nil {
		s.of = map[shape]*shaped{}
	}
	added := new(shaped)
	s.of[shape{string(prefix), t}] = added
	return added
}

// Strays counts the keys that are only on a server that is not theirs, to tell a
// group with another placement from leftovers.
type Strays struct {
	all    count
	shapes shapes
}

// Add counts a key.
func (s *Strays) Add(key []byte, stray bool) {
	s.all.add(stray)
	if group := s.shapes.find(key); group != nil {
		group.add(stray)
	}
}

// Group names the keys that stray as often as a wrong placement would have them,
// or is empty if the strays are leftovers.
func (s *Strays) Group(servers int) (name string) {
	most := float64(sure)
	for shape, group := range s.shapes.of {
		if e := group.evidence(s.all, servers); e > most {
			name, most = shape.String(), e
		}
	}
	if name == "" && s.all.evidence(s.all, servers) > sure {
		return "all the keys"
	}
	return name
}
