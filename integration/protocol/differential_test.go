package protocol

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/gateway"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

var (
	firstSeed = flag.Uint64("seed", 1, "first seed of the differential test")
	seeds     = flag.Uint64("seeds", 8, "number of seeds of the differential test")
	malformed = flag.Int("malformed", 15, "percentage of the differential test's lines that are spoiled")
)

const (
	rounds   = 40 // for each seed
	pipeline = 30 // requests in a round
)

func TestDifferential(t *testing.T) {
	differing := readCases(t, "differences.txt")
	if !isCurrent(t, harness.StartMemcached(t).Addr) {
		differing = append(differing, readCases(t, "newer.txt")...)
	}
	var avoided []*regexp.Regexp
	for _, c := range differing {
		avoided = append(avoided, c.kinds...)
	}
	onBothStores(t, func(t *testing.T, open func() store.Store) {
		oracle, avoided := harness.StartMemcached(t, "-I", strconv.Itoa(differentialLimit)).Addr, avoided
		if strings.HasSuffix(t.Name(), "/flipping") {
			// A key that is made anew as a hash has a smaller CAS than it had as a string.
			avoided = append(slices.Clip(avoided), regexp.MustCompile(`^ms [^\n]* I\b`))
		}
		addr := startGateway(t, open(), func(s *gateway.Snapshot) { s.Settings.MaxValueSize = differentialLimit })
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { compare(t, newGenerator(seed, avoided), addr, oracle) })
		}
	})
}

func compare(t *testing.T, g generator, addr, oracle string) {
	got, want := newSide(t, addr), newSide(t, oracle)
	for round := range rounds {
		requests := make([]string, pipeline)
		for i := range requests {
			requests[i] = g.request()
		}
		// Only the gateway's input is cut, so the cuts must change nothing.
		a, b := got.round(t, requests, g.Rand), want.round(t, requests, nil)
		if slices.Equal(a, b) {
			continue
		}
		i := 0
		for i < min(len(a), len(b))-1 && a[i] == b[i] {
			i++
		}
		from := max(i-3, 0)
		t.Fatalf("round %d, reply %d\nrequests:  %.90q\ngateway:   %.90q\nmemcached: %.90q",
			round, i, requests, a[from:min(i+3, len(a))], b[from:min(i+3, len(b))])
	}
}

// side is one of the two servers, with the CAS numbers that it has given out.
type side struct {
	*gatewaytest.Conn
	cas map[string]string // by placeholder
}

func newSide(t *testing.T, addr string) *side {
	s := &side{gatewaytest.Dial(t, addr), map[string]string{}}
	s.Expect("flush_all\r\n", "OK\r\n")
	for _, key := range allKeys {
		s.cas[casMark("last", key)], s.cas[casMark("older", key)] = "0", "0"
	}
	return s
}

// round sends requests as one pipeline and then reads every item, which both
// compares the caches and learns the CAS numbers for the next round. It returns
// the masked replies.
func (s *side) round(t *testing.T, requests []string, cuts *rand.Rand) []string {
	var marks []string
	for mark, number := range s.cas {
		marks = append(marks, mark, number)
	}
	input := strings.NewReplacer(marks...).Replace(strings.Join(requests, "")) +
		"gets " + strings.Join(allKeys, " ") + "\r\nversion\r\n"

	sent := make(chan error, 1)
	go func() { sent <- writeInPieces(s, input, cuts) }()
	var replies []string
	for {
		line, block, err := s.TryReply()
		if err != nil {
			t.Fatalf("%v\nrequests: %.90q\nreplies:  %.90q", err, requests, replies)
		}
		if strings.HasPrefix(line, "VERSION ") {
			break
		}
		if m := casLine.FindStringSubmatch(line); m != nil && s.cas[casMark("last", m[1])] != m[2] {
			s.cas[casMark("older", m[1])], s.cas[casMark("last", m[1])] = s.cas[casMark("last", m[1])], m[2]
		}
		replies = append(replies, mask(line, block))
	}
	if err := <-sent; err != nil {
		t.Fatal(err)
	}
	return replies
}

func writeInPieces(w io.Writer, input string, cuts *rand.Rand) error {
	whole := cuts == nil || cuts.IntN(3) == 0
	for input != "" {
		n := len(input)
		if !whole {
			n = 1 + cuts.IntN(min(n, 20+n/20))
		}
		if _, err := io.WriteString(w, input[:n]); err != nil {
			return err
		}
		input = input[n:]
	}
	return nil
}

var (
	casLine     = regexp.MustCompile(`^VALUE ([^ ]+) \d+ \d+ (\d+)\r\n$`)
	counterLine = regexp.MustCompile(`^(VALUE n\d \d+) \d+`)
	ttlFlag     = regexp.MustCompile(` t\d+`)
)

// masks are what the comparison ignores in a reply line. Apart from CAS
// numbers, each is a row of docs/differences.md.
var masks = []struct {
	difference string
	pattern    *regexp.Regexp
	with       string
}{
	{"", regexp.MustCompile(`^(VALUE [^ ]+ \d+ \d+) [1-9]\d*`), "$1 CAS"},
	{"", regexp.MustCompile(` (c|cas=)[1-9]\d*`), " ${1}CAS"},
	{"Reads that count", regexp.MustCompile(` (h|l|la=|fetch=)(\d+|yes|no)`), " $1"},
	{"Fields of `me`", regexp.MustCompile(` (exp=)-?\d\d+| (cls=)\d+ size=\d+`), " $1$2"},
}

func mask(line, block string) string {
	for _, m := range masks {
		line = m.pattern.ReplaceAllString(line, m.with)
	}
	line = ttlFlag.ReplaceAllStringFunc(line, func(flag string) string {
		seconds, _ := strconv.Atoi(flag[2:])
		return fmt.Sprint(" t", (seconds+500)/1000*1000)
	})
	if counterLine.MatchString(line) {
		return counterLine.ReplaceAllString(line, "$1") + strings.TrimRight(block, " \r\n")
	}
	return line + block
}
