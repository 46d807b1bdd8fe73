package suite

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/memory"
)

var (
	randomValues = []string{
		`""`, `"0"`, `"9"`, `"99 "`, `" 12"`, `"x"`, `"\x00\xff"`, `"-0"`, `"-"`, `"9999999999"`,
		`"9007199254740993"`, `"18446744073709551615"`, `"-9223372036854775809"`,
	}
	randomTTL     = []string{"T0", "T1000", "T3000", "T+4950", "T-1", "T2592001"}
	randomVivify  = []string{"N0", "N1000", "N-1"}
	randomCompare = []string{"C$", "C$", "C$-", "C0", "C5"}
	randomCAS     = []string{"E5", "E0", "E5000000000000000000", "E18446744073709551615"}
	randomFlags   = []string{"F1", "F4294967295"}
	randomRecache = []string{"R0", "R2000", "R+6000"}
	randomDelta   = []string{"D0", "D91", "D10000000000", "D18446744073709551615", "D9223372036854775808"}
	setFlags      = [][]string{randomTTL, randomCompare, randomCAS, randomFlags, {"I"}, {"t"}, {"K"}}
	joinFlags     = [][]string{randomVivify, randomCompare, randomCAS, randomFlags, {"t"}}
	countFlags    = [][]string{randomTTL, randomVivify, randomCompare, randomCAS, randomDelta, {"J7"}, {"t"}}
	getFlags      = [][]string{{"v"}, {"v"}, {"v"}, {"t"}, {"h"}, {"u"}, randomRecache, randomTTL, randomVivify, randomCAS}
)

// randomVerbs lists the flags that each verb may have. A verb that is here twice
// is drawn twice as often.
var randomVerbs = []struct {
	verb  string
	flags [][]string
}{
	{"get v", nil}, {"mg v", nil}, {"get", getFlags}, {"mg", getFlags}, {"mg", getFlags},
	{"set", nil}, {"set", setFlags}, {"set", setFlags}, {"add", setFlags}, {"replace", setFlags},
	{"append", joinFlags}, {"prepend", joinFlags}, {"incr", countFlags}, {"decr", countFlags},
	{"delete", [][]string{randomTTL, randomCompare, randomCAS, randomFlags, {"I"}, {"x"}, {"t"}}},
	{"delete", nil}, {"incr", [][]string{randomDelta}}, {"decr", [][]string{randomDelta}}, {"get", [][]string{randomTTL}},
	{"delete q", nil}, {"get q T0", nil}, {"get q T1000", nil}, {"add", nil}, {"replace", nil}, {"set C$", nil}, {"append", nil}, {"get v T3000", nil},
	{"delete I", nil}, {"lock", [][]string{{"v"}, {"t"}, {"L0"}, {"L0"}}},
	{"unlock C$", nil}, {"unlock", [][]string{randomCompare}},
}

func randomRequest(random *rand.Rand) string {
	v := randomVerbs[random.IntN(len(randomVerbs))]
	var flags []string
	for _, choices := range v.flags {
		if random.IntN(3) == 0 {
			flags = append(flags, choices[random.IntN(len(choices))])
		}
	}
	random.Shuffle(len(flags), func(i, j int) { flags[i], flags[j] = flags[j], flags[i] })
	if verbs[v.verb].Verb == store.Set {
		flags = append(flags, randomValues[random.IntN(len(randomValues))])
	}
	return v.verb + " s " + strings.Join(flags, " ")
}

// draw is what the random batches of one seed may hold.
type draw struct {
	seed  uint64
	mixed bool // the encoding changes between batches, among all
	ahead bool // a CAS to count on from, which compact items do not
	locks bool // which end plain writes
}

// history runs the random batches of one seed, and returns a line for each operation.
func history(t *testing.T, s target, d draw) (lines []string) {
	t.Helper()
	random := rand.New(rand.NewPCG(d.seed, 0))
	s.terms.MaxValueSize = 30
	lastCAS := map[string]uint64{}
	for range 60 {
		if d.mixed {
			s.terms.Encoding = store.Encoding(random.IntN(len(store.EncodingNames)))
		}
		requests := make([]string, 1+random.IntN(8))
		ops := make([]store.Op, len(requests))
		for i := range ops {
			key := fmt.Sprint("key", random.IntN(3))
			requests[i] = randomRequest(random)
			if !d.ahead {
				requests[i] = strings.Replace(requests[i], "E5000", "E15000", 1)
			}
			if !d.locks && strings.HasPrefix(requests[i], "lock") {
				requests[i] = "get v"
			}
			if d.mixed && verbs[strings.Fields(requests[i])[0]].Verb == store.Set {
				requests[i] = strings.Replace(requests[i], " I", "", 1) // which needs the CAS to rise
			}
			ops[i] = parse(t, requests[i], key, lastCAS[key])
		}
		for i, res := range s.do(ops...) {
			key := string(ops[i].Key)
			result := render(ops[i], res, lastCAS[key])
			if d.mixed {
				// The CAS falls when a compact item becomes a hash.
				result = strings.NewReplacer("c+", "c±", "c-", "c±").Replace(result)
			}
			lines = append(lines, fmt.Sprintf("%s: %s => %s", key, requests[i], result))
			if res.Status == store.OK && !ops[i].Options.Has(store.StatusOnly) {
				lastCAS[key] = res.CAS
			}
		}
	}
	return lines
}

func testStoresAgreeOnRandomBatches(t *testing.T, all targets) {
	model := target{store: memory.New(0)}
	defer model.store.Close()
	for seed := range uint64(22) {
		d := draw{seed: seed, mixed: seed >= 15, ahead: seed < 6, locks: seed%2 == 0}
		want := history(t, model.fresh(), d)
		for _, s := range all {
			if isCompact := s.terms.Encoding == store.Compact; d.mixed && !isCompact || d.ahead && isCompact {
				continue
			}
			got := history(t, s.fresh(), d)
			for i := range want {
				if got[i] != want[i] {
					key, _, _ := strings.Cut(want[i], ":")
					before := slices.DeleteFunc(want[:i:i], func(line string) bool { return !strings.HasPrefix(line, key) })
					t.Fatalf("seed %d, after\n%s\nmemory: %s\n%s: %s",
						seed, strings.Join(before[max(len(before)-8, 0):], "\n"), want[i], s.name, got[i])
				}
			}
		}
	}
}
