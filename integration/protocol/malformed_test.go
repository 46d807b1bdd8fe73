package protocol

import (
	"slices"
	"strconv"
	"strings"
)

// malformedRequest returns a request that is spoiled in one or two ways.
func (g generator) malformedRequest() string {
	key := g.one(allKeys...)
	switch g.IntN(8) {
	case 0:
		words, _ := g.textStorage(key)
		return g.malformedStorage(words, 4)
	case 1:
		words, _ := g.metaSet(key)
		return g.malformedStorage(words, 2)
	case 2, 3:
		return g.line(g.spoil(g.textCommand(key)))
	case 4, 5:
		return g.line(g.spoil(g.metaCommand(key)))
	case 6:
		return g.line(g.spoil(strings.Fields(g.one("mn", "verbosity 0", "verbosity 0 noreply", "flush_all -1", "flush_all 0 noreply",
			"bogus k", "GET a", "noreply"))))
	}
	return g.one("\r\n", "\n", "?\r\n", "mn\n", "stats bogus\r\n", "stats res x\r\n", "   \r\n", "mg abc b\r\n", "md abc b\r\n", "ma abc b\r\n",
		"set a 0 0 1\r\nlonger\r\n", "add a 0 0 1 noreply\r\nlonger\r\n", "ms a 1 q\r\nlonger\r\n", "set a 0 0 1\r\nabc\r\n")
}

// malformedStorage never makes the length, which is words[size], larger, so the
// request takes no part of the next one. Its value is a command, which shows
// whether a server has run it.
func (g generator) malformedStorage(words []string, size int) string {
	const value = "mg zz Orun k"
	words[size] = strconv.Itoa(len(value))
	if slices.Contains(counterKeys, words[1]) {
		words[1] = plainKeys[0]
	}
	if words = g.spoil(words); len(words) > size && words[size] != strconv.Itoa(len(value)) {
		words[size] = g.one("x", "-1", "12x", "noreply", "2147483646", "99999999999")
	}
	return g.storage(words, value)
}

func (g generator) spoil(words []string) []string {
	for range 1 + g.IntN(2) {
		switch g.IntN(12) {
		case 0, 1, 2:
			words = words[:1+g.IntN(len(words))]
		case 3:
			if len(words) > 2 {
				words = append(words, words[len(words)-1])
			}
		case 4, 5, 6:
			if len(words) > 1 {
				words = append(words, g.junk())
			}
		case 7, 8:
			if first := firstAfterKey(words[0]); len(words) > first {
				words[first+g.IntN(len(words)-first)] = g.junk()
			}
		case 9:
			if len(words) > 1 {
				words[1] = strings.Repeat("k", 251)
			}
		case 10:
			if len(words) > 1 {
				words = append(words, slices.Repeat([]string{"z"}, 14+g.IntN(9))...)
				words = append(words, g.some("noreply")...)
			}
		default:
			words[0] = " " + words[0]
		}
	}
	return words
}

// firstAfterKey keeps junk from becoming the key of a write, which the
// comparison of the caches would not read.
func firstAfterKey(command string) int {
	if strings.Contains(command, "gat") || strings.Contains(command, "verbosity") {
		return 1
	}
	return 2
}

// junk is a word that is wrong in most places. Where one is a sound expiry, it
// means never or now.
func (g generator) junk() string {
	return g.one("z", "!", "\xff", "noreply", "noreply", "0", "-", "-0", "+0", "0\v", "00000000000", "000000000000",
		"00000000000000000000000", "99999999999999999999", "-1", "0x0",
		"T", "Tsoon", "T+0", "T-", "T000000000000", "N1x", "C-1", "C+1", "C-0", "Ex", "F", "Fx", "F+1", "F4294967296",
		"Dx", "D+1", "J-1", "R", "M", "MXX", "MX", "Mset", "Z")
}
