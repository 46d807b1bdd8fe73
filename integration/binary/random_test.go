package binary_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the random requests")
	rounds = flag.Int("rounds", 400, "pipelines of random requests for each store")
)

// counters are the keys that may count down. memcached pads a number that
// shrinks with spaces, unless a reply that it has yet to send holds the item.
// So they are compared without the spaces, and never appended to.
const counters = "counter"

// comparison sends the same requests to two servers. Their CAS numbers differ,
// but must pair up one to one for each key.
type comparison struct {
	*rand.Rand
	ours, theirs map[version]uint64 // each server's CAS to the other's
	latest       map[string]uint64  // memcached's last CAS seen for a key
}

type version struct {
	key string
	cas uint64
}

func compareRandom(t *testing.T, gateway, memcached string) {
	c := comparison{rand.New(rand.NewPCG(*seed, 0)), map[version]uint64{}, map[version]uint64{}, map[string]uint64{}}
	ours, theirs := packet.Dial(t, gateway), packet.Dial(t, memcached)
	ours.Expect(0, P{Opcode: packet.Flush})
	theirs.Expect(0, P{Opcode: packet.Flush})

	compared := 0
	for round := range *rounds {
		requests := make([]P, 1+c.IntN(40))
		for i := range requests {
			requests[i] = c.request()
		}
		requests = append(requests, P{Opcode: packet.Noop})
		for i := range requests {
			requests[i].Opaque = uint32(i)
		}
		theirs.Send(packet.Bytes(requests...))
		ours.Send(packet.Bytes(c.translate(requests)...))
		for done := false; !done; compared++ {
			got, gotOne := ours.Next()
			want, wantOne := theirs.Next()
			if !gotOne || !wantOne || !c.agree(requests[want.Opaque].Key, got, want) {
				t.Fatalf("seed %d, round %d:\n%s  gateway %v\nmemcached %v", *seed, round, list(requests), got, want)
			}
			done = int(want.Opaque) == len(requests)-1
		}
	}
	t.Logf("%d replies agree", compared)
}

func list(requests []P) string {
	var b strings.Builder
	for _, p := range requests {
		fmt.Fprintln(&b, p)
	}
	return b.String()
}

// translate replaces memcached's CAS numbers with the gateway's.
func (c *comparison) translate(requests []P) []P {
	out := make([]P, len(requests))
	for i, p := range requests {
		if cas, ok := c.theirs[version{p.Key, p.CAS}]; ok {
			p.CAS = cas
		}
		out[i] = p
	}
	return out
}

func (c *comparison) agree(key string, got, want P) bool {
	if got.CAS != 0 && want.CAS != 0 {
		ours, theirs := version{key, got.CAS}, version{key, want.CAS}
		if c.ours[ours] == 0 && c.theirs[theirs] == 0 {
			c.ours[ours], c.theirs[theirs] = want.CAS, got.CAS
		}
		c.latest[key], got.CAS = want.CAS, c.ours[ours]
	}
	if strings.HasPrefix(key, counters) && len(want.Extras) > 0 {
		got.Value, want.Value = strings.TrimRight(got.Value, " "), strings.TrimRight(want.Value, " ")
	}
	return got == want
}

func pick[T any](c *comparison, choices ...T) T { return choices[c.IntN(len(choices))] }

func (c *comparison) request() P {
	p := P{
		Key:      pick(c, "a", "b", "{tag}c", "\x00 \r\n\xff", strings.Repeat("k", 250), counters+"1", counters+"2"),
		Status:   pick[uint16](c, 0, 0, 512),
		Datatype: pick[uint8](c, 0, 0, 1),
	}
	p.CAS = pick(c, 0, 0, 0, c.latest[p.Key], c.latest[p.Key], 1<<62)
	counter := strings.HasPrefix(p.Key, counters)
	// Never, relative, the longest relative, long past, and in the year 2036.
	expiry := pick[uint32](c, 0, 0, 0, 1000, 1000, 2592000, 2592001, 2100000000)

	switch n := c.IntN(200); {
	case n < 60:
		p.Opcode = pick[uint8](c, packet.Get, packet.GetQ, packet.GetK, packet.GetKQ)
	case n < 80:
		p.Opcode, p.Extras = pick[uint8](c, packet.Touch, packet.GAT, packet.GATQ, packet.GATK, packet.GATKQ), seconds(expiry)
	case n < 130:
		p.Opcode = pick[uint8](c, packet.Set, packet.SetQ, packet.Add, packet.AddQ, packet.Replace, packet.ReplaceQ)
		p.Extras, p.Value = packet.Item(pick(c, 0, c.Uint32(), math.MaxUint32), expiry), c.value(counter)
	case n < 145:
		p.Opcode = pick[uint8](c, packet.Delete, packet.DeleteQ)
	case n < 196 && counter:
		p.Opcode = pick[uint8](c, packet.Incr, packet.IncrQ, packet.Decr, packet.DecrQ)
		p.Extras = packet.Count(c.number(), c.number(), pick(c, expiry, math.MaxUint32))
	case n < 165:
		p.Opcode, p.Extras = pick[uint8](c, packet.Incr, packet.IncrQ), packet.Count(c.Uint64N(9), 7, pick(c, expiry, math.MaxUint32))
	case n < 196:
		p.Opcode, p.Value = pick[uint8](c, packet.Append, packet.AppendQ, packet.Prepend, packet.PrependQ), c.value(false)
	case n < 199:
		return pick(c, P{Opcode: packet.Noop}, P{Opcode: 0x7f}, P{Opcode: 0xee, Value: "unknown"})
	default:
		return P{Opcode: pick[uint8](c, packet.Flush, packet.FlushQ), Extras: pick(c, "", seconds(0))}
	}
	return p
}

func (c *comparison) number() uint64 {
	return pick(c, 0, 1, c.Uint64N(1000), 1<<53+1, 1<<63, math.MaxUint64, c.Uint64())
}

func (c *comparison) value(counter bool) string {
	if counter {
		return pick(c, strconv.FormatUint(c.number(), 10), "007", "18446744073709551616", "-1", "1x", "")
	}
	return pick(c, "", "1", "42", "text", "\x80\x00\r\n", strings.Repeat("v", c.IntN(2000)), strings.Repeat("w", 17000))
}
