package placement

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// jump is Lamping and Veach's jump consistent hash of the key's XXH64, over a list
// of server indexes.
func jump(slots []int) picker {
	return func(key []byte) int {
		state, slot := xxhash.Sum64(key), 0
		for {
			state = state*2862933555777941757 + 1
			next := float64(slot+1) * (1 << 31 / float64(state>>33+1))
			if next >= float64(len(slots)) {
				return slots[slot]
			}
			slot = int(next)
		}
	}
}

// naturally is the indexes of servers by name, with cache-9 before cache-10. The clients
// keep their addresses in a map, so one that is listed twice counts once.
func naturally(servers []Server) []int {
	numbers, names := regexp.MustCompile(`\d+`), make([]string, len(servers))
	for i, s := range servers {
		names[i] = numbers.ReplaceAllStringFunc(s.name(), func(digits string) string { return fmt.Sprintf("%020s", digits) })
	}
	indexes := listed(servers)
	slices.SortStableFunc(indexes, func(i, j int) int { return strings.Compare(names[i], names[j]) })
	return slices.CompactFunc(indexes, func(i, j int) bool { return servers[i] == servers[j] })
}

// ch3 is mcrouter's default, FurcHash. It finds the highest bit of the server's
// index and then draws the others, and begins again if there is no such server.
func ch3(servers []Server) picker {
	const seed, stride, tries = 4193360111, 23, 32
	return func(key []byte) int {
		// The key gives an endless row of bits, each word the hash of the one before.
		words := append(make([]uint64, 0, 16), murmur64(routedPart(key), seed))
		bit := func(at int) int {
			for len(words) <= at/64 {
				var last [8]byte
				binary.LittleEndian.PutUint64(last[:], words[len(words)-1])
				words = append(words, murmur64(last[:], seed))
			}
			return int(words[at/64] >> (at % 64) & 1)
		}
		width := bits.Len(uint(len(servers) - 1))
		for at, try := width, 0; try < tries; try++ {
			for ; width > 0 && bit(at) == 0; at = width {
				width--
			}
			index := min(width, 1)
			for at += stride; bits.Len(uint(index)) < width; at += stride {
				index = index<<1 | bit(at)
			}
			if index < len(servers) {
				return index
			}
		}
		return 0
	}
}

// routedPart is what mcrouter hashes: the key after any /region/cluster/, and up
// to any |#|.
func routedPart(key []byte) []byte {
	slash := []byte("/")
	if rest, routed := bytes.CutPrefix(key, slash); routed && bytes.Count(rest, slash) >= 2 {
		_, rest, _ = bytes.Cut(rest, slash)
		_, key, _ = bytes.Cut(rest, slash)
	}
	key, _, _ = bytes.Cut(key, []byte("|#|"))
	return key
}
