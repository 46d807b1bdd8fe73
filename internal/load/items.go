package load

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/redcouch/redcouch/internal/memcache"
)

// space is a family of keys. Each kind of value has its own, so that a get
// always knows what it must see.
type space uint8

const (
	values   space = iota // fixed bytes that depend on the key
	counters              // for incr
	logs                  // for append
	absent                // never stored
	spaceCount
)

// spaces gives the family that each verb works on.
var spaces = [verbCount]space{Incr: counters, Append: logs}

// key names an item. The item's flags are its index, unless Config.NoFlags is set.
type key struct {
	space space
	index uint32
}

const (
	// Values are windows into one random pattern, at this many offsets.
	patternShifts = 4093
	logEntrySize  = 16
	// One append in this many starts its item afresh, so that the items, and
	// the cost of appending to them, do not grow as the run goes on.
	appendsPerReset = 64
)

// errWrong marks a reply that no correct server gives.
var errWrong = errors.New("wrong reply")

func wrong(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errWrong, fmt.Sprintf(format, args...))
}

// items derives every key and value from its number. It is immutable.
type items struct {
	prefixes [spaceCount]string
	pattern  []byte
	sizes    []int // by a key's index, over and over
	expiry   int64
	noFlags  bool
}

func newItems(c *Config) *items {
	it := &items{
		// The size is in the key, so that a run with another size sees misses
		// and not wrong values.
		prefixes: [spaceCount]string{c.Prefix + strconv.Itoa(c.ValueSize) + ":", c.Prefix + "n:", c.Prefix + "a:", c.Prefix + "x:"},
		pattern:  make([]byte, c.ValueSize+patternShifts),
		sizes:    []int{c.ValueSize},
		expiry:   memcache.Expiry(c.TTL),
		noFlags:  c.NoFlags,
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(it.pattern) // it never fails
	if c.MixedSizes {
		it.prefixes[values] += "mixed:"
		it.sizes = make([]int, patternShifts)
		for i := range it.sizes {
			_, share := math.Modf(float64(i) * math.Phi) // which spreads the hottest keys over all sizes
			it.sizes[i] = int(math.Pow(float64(c.ValueSize), share))
		}
	}
	return it
}

func (it *items) appendKey(dst []byte, k key) []byte {
	return strconv.AppendUint(append(dst, it.prefixes[k.space]...), uint64(k.index), 10)
}

func (it *items) flags(k key) uint32 {
	if it.noFlags {
		return 0
	}
	return k.index
}

var zero = []byte("0")

func (it *items) value(k key) []byte {
	switch k.space {
	case counters:
		return zero
	case logs:
		return it.pattern[:logEntrySize]
	}
	return it.pattern[k.index%patternShifts:][:it.sizes[int(k.index)%len(it.sizes)]]
}

// verify reads a value of the given size, and compares it with k's.
func (it *items) verify(r *bufio.Reader, k key, size int) error {
	want := it.value(k)
	if k.space == absent || size != len(want) {
		return wrong("an unexpected value of %d bytes for %s", size, it.appendKey(nil, k))
	}
	for len(want) > 0 {
		if _, err := r.Peek(1); err != nil {
			return err
		}
		got, _ := r.Peek(min(len(want), r.Buffered()))
		if !bytes.Equal(got, want[:len(got)]) {
			return wrong("the value of %s is not the one stored", it.appendKey(nil, k))
		}
		want = want[len(got):]
		_, _ = r.Discard(len(got)) // they are buffered
	}
	return nil
}

// chooser draws one connection's requests.
type chooser struct {
	config *Config
	total  int
	random *rand.Rand
	zipf   *rand.Zipf
}

// zipfExponent is as close to the classic 1 as math/rand allows.
const zipfExponent = 1.01

func newChooser(c *Config, connection int) chooser {
	ch := chooser{config: c, total: c.Mix.total(), random: rand.New(rand.NewPCG(uint64(connection), c.Seed+1))}
	if c.Distribution == Zipf {
		ch.zipf = rand.NewZipf(ch.random, zipfExponent, 1, uint64(c.Keys-1))
	}
	return ch
}

// next draws a request, and appends its keys to keys.
func (ch *chooser) next(keys []key) (Verb, []key) {
	verb := Get
	for draw := ch.random.IntN(ch.total); draw >= ch.config.Mix[verb]; verb++ {
		draw -= ch.config.Mix[verb]
	}
	if verb != Get {
		keys = append(keys, key{spaces[verb], ch.index()})
		if verb == Append && ch.random.IntN(appendsPerReset) == 0 {
			verb = Set
		}
		return verb, keys
	}
	for range ch.config.KeysPerGet {
		k := key{values, ch.index()}
		if ch.config.Misses > 0 && ch.random.Float64() < ch.config.Misses {
			k.space = absent
		}
		keys = append(keys, k)
	}
	return Get, keys
}

func (ch *chooser) index() uint32 {
	if ch.zipf != nil {
		return uint32(ch.zipf.Uint64())
	}
	return ch.random.Uint32N(uint32(ch.config.Keys))
}
