package protocol

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Keys come in kinds because memcached's answers are not all repeatable. It
// updates a counter in place, padded and with its lease, only while no unsent
// reply refers to the item. So only counters count down, and their padding is
// masked, and items with leases do not count at all.
var (
	plainKeys   = []string{"a", "b", "{tag}c", "{tag}d", "\x01\xfe", strings.Repeat("k", 250)}
	counterKeys = []string{"n1", "n2"}
	leaseKeys   = []string{"w1", "w2", "w3"}
	allKeys     = slices.Concat(plainKeys, counterKeys, leaseKeys)
)

// differentialLimit is the largest value of both sides.
const differentialLimit = 1 << 20

// generator makes requests. One names a CAS by a placeholder, since each server
// has its own numbers.
type generator struct {
	*rand.Rand
	later   string           // a Unix time
	avoided []*regexp.Regexp // requests that the servers are known to differ on
}

func newGenerator(seed uint64, avoided []*regexp.Regexp) generator {
	return generator{rand.New(rand.NewPCG(seed, 0)), fmt.Sprint(time.Now().Unix() + 20_000), avoided}
}

func (g generator) one(of ...string) string { return of[g.IntN(len(of))] }

// some returns each flag with a chance of one in three, in any order.
func (g generator) some(flags ...string) []string {
	g.Shuffle(len(flags), func(i, j int) { flags[i], flags[j] = flags[j], flags[i] })
	return slices.DeleteFunc(flags, func(string) bool { return g.IntN(3) > 0 })
}

// Expiries are thousands of seconds apart, so that rounding hides only the
// passing of time.
func (g generator) future() string { return g.one("0", "1000", "5000", "2592000", g.later) }

func (g generator) expiry() string {
	if g.IntN(8) == 0 {
		return g.one("-1", "2592001")
	}
	return g.future()
}

func (g generator) flags() string { return g.one("0", "1", "65536", "4294967295") }

func (g generator) opaque() string { return "O" + g.one("", "1", "kc", strings.Repeat("o", 31)) }

func (g generator) cas(key string) string {
	return g.one(casMark("last", key), casMark("last", key), casMark("older", key), "0", "9223372036854775807")
}

func casMark(age, key string) string { return "<" + age + ":" + key + ">" }

func (g generator) value(key string) string {
	if slices.Contains(counterKeys, key) {
		return g.one("0", "7", "100", "007", "+5", " 12", "9007199254740993", "18446744073709551615", "18446744073709551616", "-3", "")
	}
	switch n := g.IntN(400); {
	case n == 0:
		return strings.Repeat("x", differentialLimit+1)
	case n < 6:
		return strings.Repeat("large", 1+g.IntN(8000))
	}
	// None is blank, since memcached would look for a counter in the memory after
	// it. None can follow a number and leave it one, which would then be padded.
	return g.one("", "1", "99", "word", ".\r\n", "END\r\nget a\r\n", "\xff\x00\x80")
}

func (g generator) delta(key string) string {
	if slices.Contains(counterKeys, key) {
		return g.one("0", "1", "95", "9007199254740993", "18446744073709551615")
	}
	return g.one("0", "1", "95")
}

// request returns one request, which is now and then malformed.
func (g generator) request() string {
	for {
		request := g.anyRequest()
		start := request[:min(len(request), 2000)]
		if !slices.ContainsFunc(g.avoided, func(kind *regexp.Regexp) bool { return kind.MatchString(start) }) {
			return request
		}
	}
}

func (g generator) anyRequest() string {
	if g.IntN(100) < *malformed {
		return g.malformedRequest()
	}
	key := g.one(allKeys...)
	switch n := g.IntN(200); {
	case n < 35:
		return g.storage(g.textStorage(key))
	case n < 70:
		return g.storage(g.metaSet(key))
	case n < 115:
		return g.line(g.textCommand(key))
	case n < 195:
		return g.line(g.metaCommand(key))
	case n < 199:
		return g.one("mn\r\n", "verbosity 0\r\n")
	}
	return g.one("flush_all\r\n", "flush_all 0 noreply\r\n")
}

func (g generator) storage(words []string, value string) string {
	return g.line(words) + value + "\r\n"
}

func (g generator) line(words []string) string {
	return strings.Join(words, g.one(" ", " ", " ", "  ")) + g.one("\r\n", "\r\n", "\r\n", " \r\n", "\n")
}

func (g generator) textStorage(key string) (words []string, value string) {
	name := g.one("set", "set", "add", "replace", "cas", "append", "prepend")
	if slices.Contains(counterKeys, key) && strings.HasSuffix(name, "pend") {
		name = "set"
	}
	value = g.value(key)
	words = []string{name, key, g.flags(), g.expiry(), fmt.Sprint(len(value))}
	if name == "cas" {
		words = append(words, g.cas(key))
	}
	return append(words, g.some("noreply")...), value
}

func (g generator) textCommand(key string) []string {
	var words []string
	switch name := g.one("get", "gets", "gat", "gats", "delete", "touch", "incr", "decr"); name {
	case "get", "gets", "gat", "gats":
		words = []string{name}
		if name[1] == 'a' {
			words = append(words, g.expiry())
		}
		for range 1 + g.IntN(5) {
			words = append(words, g.one(allKeys...))
		}
		return words
	case "delete":
		words = append([]string{name, key}, g.some(g.one("0", "0", "5"))...)
	case "touch":
		words = []string{name, key, g.expiry()}
	default:
		key = g.countable(name == "decr")
		words = []string{name, key, g.delta(key)}
	}
	return append(words, g.some("noreply")...)
}

func (g generator) countable(down bool) string {
	if down || g.IntN(2) == 0 {
		return g.one(counterKeys...)
	}
	return g.one(plainKeys...)
}

func (g generator) metaSet(key string) (words []string, value string) {
	value, mode := g.value(key), g.one("MS", "ME", "MR", "MA", "MP")
	if slices.Contains(counterKeys, key) && (mode == "MA" || mode == "MP") {
		mode = "MS"
	}
	flags := []string{"c", "k", "q", g.opaque(), mode, "F" + g.flags(), "T" + g.expiry(), "C" + g.cas(key), "s", "E0"}
	if mode == "MA" || mode == "MP" {
		flags = append(flags, "N"+g.future())
	}
	if slices.Contains(leaseKeys, key) {
		flags = append(flags, "I")
	}
	return append([]string{"ms", key, fmt.Sprint(len(value))}, g.some(flags...)...), value
}

func (g generator) metaCommand(key string) []string {
	name := g.one("mg", "mg", "mg", "mg", "md", "ma", "ma", "me")
	flags := []string{"k", "q", g.opaque(), "Pproxy"}
	leased := slices.Contains(leaseKeys, key)
	switch name {
	case "mg":
		flags = append(flags, "c", "f", "h", "l", "t", "u", "T"+g.future(), "C"+g.one("0", "9223372036854775807"))
		if !slices.Contains(counterKeys, key) {
			flags = append(flags, "s", "v")
		}
		if leased {
			flags = append(flags, "N"+g.future(), "R"+g.one("0", "500", "3000", "10000"))
		}
	case "md":
		flags = append(flags, "C"+g.cas(key), "T"+g.expiry())
		if leased {
			flags = append(flags, "I")
		}
	case "ma":
		mode := g.one("MI", "M+", "MD", "M-")
		key = g.countable(mode == "MD" || mode == "M-")
		flags = append(flags, "c", "t", "v", mode, "C"+g.cas(key), "D"+g.delta(key), "J"+g.one("1", "41"), "N"+g.future())
	default:
		return []string{name, key}
	}
	if name != "ma" && g.IntN(10) == 0 {
		// The key "a" again. On a hit memcached would spell k as the item was stored.
		return append([]string{name, "YQ==", "b"}, g.some("v", "q", "f", g.opaque())...)
	}
	return append([]string{name, key}, g.some(flags...)...)
}
