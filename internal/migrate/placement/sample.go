package placement

import (
	"cmp"
	"maps"
	"slices"
)

// The most keys that a Sample keeps of the whole pool, and of each shape.
const (
	mostKept      = 4000
	mostKeptShape = 160
)

// Sample is some keys of a pool, with all the servers that have them. It has keys
// of every shape, since a small group may be the one that matters.
type Sample struct {
	all    subset
	shapes shapes
}

// sighting is a key, and the servers on which it was seen.
type sighting struct {
	key     []byte
	lot     uint64
	servers []int
}

// subset is a random sample of keys, chosen by their hash. So a key is chosen on every
// server or on none, and all of its copies are seen.
type subset struct {
	keys   map[uint64]*sighting
	halved int
}

func (s *subset) add(key []byte, lot uint64, server, most int) {
	if lot > ^uint64(0)>>s.halved {
		return
	}
	seen := s.keys[lot]
	if seen == nil {
		if s.keys == nil {
			s.keys = map[uint64]*sighting{}
		}
		seen = &sighting{key: slices.Clone(key), lot: lot}
		s.keys[lot] = seen
	}
	if !slices.Contains(seen.servers, server) {
		seen.servers = append(seen.servers, server)
	}
	if len(s.keys) > most {
		s.halved++
		maps.DeleteFunc(s.keys, func(lot uint64, _ *sighting) bool { return lot > ^uint64(0)>>s.halved })
	}
}

// Add notes a key of the server with that index among the Distinct ones.
func (s *Sample) Add(server int, key []byte) {
	lot := murmur64(key, 1) // No client hashes so, or the lot would tell of the server.
	s.all.add(key, lot, server, mostKept)
	if group := s.shapes.find(key); group != nil {
		group.keys++
		group.kept.add(key, lot, server, mostKeptShape)
	}
}

// sightings returns the keys in random order, with the rare ones last.
func (s *Sample) sightings() []*sighting {
	all := map[uint64]*sighting{}
	for _, group := range s.shapes.of {
		maps.Copy(all, group.kept.keys)
	}
	maps.Copy(all, s.all.keys)
	return slices.SortedFunc(maps.Values(all), func(a, b *sighting) int { return cmp.Compare(a.lot, b.lot) })
}
