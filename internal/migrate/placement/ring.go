package placement

import (
	"cmp"
	"crypto/md5"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"sort"
)

// ring is a circle of points, each of which belongs to a server.
type ring []point

type point struct {
	at     uint32
	server int
}

func (r ring) sorted() ring {
	slices.SortStableFunc(r, func(a, b point) int { return cmp.Compare(a.at, b.at) })
	return r
}

// next gives a key to the first point at or above its hash.
func (r ring) next(h hash) picker {
	r = r.sorted()
	// A search by halves would mispredict a branch at each step, for every request.
	var first [1 << 10]int32 // the first point at or above each 1,024th of the circle
	for i := range first {
		first[i] = int32(sort.Search(len(r), func(j int) bool { return r[j].at >= uint32(i)<<22 }))
	}
	return func(key []byte) int {
		at := h(key)
		for _, p := range r[first[at>>22]:] {
			if p.at >= at {
				return p.server
			}
		}
		return r[0].server
	}
}

// previous gives a key to the last point at or below its hash.
func (r ring) previous(h hash) picker {
	r = r.sorted()
	return func(key []byte) int {
		at := h(key)
		return r[(sort.Search(len(r), func(i int) bool { return r[i].at > at })+len(r)-1)%len(r)].server
	}
}

// ketama gives each server four points for each of its MD5 digests.
func ketama(servers []Server, name func(Server) string, digests func(servers []Server, weight int) int) (r ring) {
	for server, s := range servers {
		for i := range digests(servers, s.weight()) {
			sum := md5.Sum(fmt.Appendf(nil, "%s-%d", name(s), i))
			for word := range slices.Chunk(sum[:], 4) {
				r = append(r, point{binary.LittleEndian.Uint32(word), server})
			}
		}
	}
	return r
}

// roundedDigests is 40 for each server, shared out by weight. The C libraries
// round each step to a float32, which leaves 25 equal servers only 39 each.
func roundedDigests(servers []Server, weight int) int {
	share := float32(weight) / float32(totalWeight(servers))
	return int(float32(float32(share*160) / 4 * float32(len(servers))))
}

// javaDigests is exactly 40 unless the servers have weights.
func javaDigests(servers []Server, weight int) int {
	if totalWeight(servers) == len(servers) {
		return 40
	}
	return roundedDigests(servers, weight)
}

// consistent is libmemcached's ring without weights, whose points come from the
// same hash as the keys'.
func consistent(servers []Server, h hash) picker {
	var r ring
	for server, s := range servers {
		for i := range 100 {
			r = append(r, point{h(fmt.Appendf(nil, "%s-%d", s.shortName(), i)), server})
		}
	}
	return r.next(h)
}

// phpMemcache is the ring of PHP's memcache extension, which looks at it in only
// 1,024 places. So only the first point after each of them is kept.
func phpMemcache(servers []Server, h hash) picker {
	const places, step = 1024, math.MaxUint32 / 1024
	first := map[uint32]point{}
	for server, s := range servers {
		for i := range 160 * s.weight() {
			at := h(fmt.Appendf(nil, "%s-%d", s.name(), i))
			if p, taken := first[at/step]; !taken || at < p.at {
				first[at/step] = point{at, server}
			}
		}
	}
	return ring(slices.Collect(maps.Values(first))).next(func(key []byte) uint32 { return h(key) % places * step })
}

func dalli(servers []Server) picker {
	var r ring
	total := totalWeight(servers)
	for server, s := range servers {
		for i := range 160 * len(servers) * s.weight() / total {
			sum := sha1.Sum(fmt.Appendf(nil, "%s:%d", s.name(), i))
			r = append(r, point{binary.BigEndian.Uint32(sum[:]), server})
		}
	}
	return r.previous(crc32.ChecksumIEEE)
}
