package binary_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
)

var seconds = packet.Numbers[uint32]

// untilClosed sends raw bytes on a new connection, and returns all replies
// with each CAS reduced to whether there is one.
func untilClosed(t *testing.T, addr string, in []byte) []P {
	t.Helper()
	c := packet.Dial(t, addr)
	c.Send(in)
	var replies []P
	for {
		p, open := c.Next()
		if !open {
			return replies
		}
		p.CAS = min(p.CAS, 1)
		replies = append(replies, p)
	}
}

func compare(t *testing.T, gateway, memcached string, in []byte) {
	t.Helper()
	in = append(in, packet.Bytes(P{Opcode: packet.Quit})...)
	if got, want := untilClosed(t, gateway, in), untilClosed(t, memcached, in); !slices.Equal(got, want) {
		t.Errorf("after % x:\n  gateway %v\nmemcached %v", in[:min(len(in), 48)], got, want)
	}
}

// compareMalformed tries each of memcached's opcodes with each wrong or right
// choice of extras, key and value.
func compareMalformed(t *testing.T, gateway, memcached string) {
	for opcode := range uint8(packet.GATKQ + 1) {
		switch opcode {
		case packet.Verbosity, packet.Hello, packet.SASLList, packet.SASLAuth, packet.SASLStep, packet.Version, packet.Stat:
			continue // their replies differ: see differences and stats
		}
		t.Run("", func(t *testing.T) {
			touches := slices.Contains([]uint8{packet.Touch, packet.GAT, packet.GATQ, packet.GATK, packet.GATKQ}, opcode)
			for _, extras := range []int{0, 4, 8, 20} {
				for _, key := range []string{"", "malformed", strings.Repeat("k", 251)} {
					for _, value := range []string{"", "1"} {
						if touches && value != "" {
							continue // see differences
						}
						compare(t, gateway, memcached, packet.Bytes(
							P{Opcode: packet.Set, Key: "malformed", Extras: packet.Item(0, 0), Value: "5"},
							P{Opcode: opcode, Extras: strings.Repeat("\x00", extras), Key: key, Value: value, Opaque: 9},
							P{Opcode: packet.Get, Key: "malformed"},
						))
					}
				}
			}
		})
	}

	shortBody := packet.Bytes(P{Opcode: packet.Get, Key: "key"})
	shortBody[11] = 2
	compare(t, gateway, memcached, shortBody)
	compare(t, gateway, memcached, packet.Bytes(P{Opcode: packet.Version, Key: "k"}))
	compare(t, gateway, memcached, packet.Bytes(P{Opcode: packet.Stat, Extras: seconds(0)}))
	compare(t, gateway, memcached, append(packet.Bytes(P{Opcode: packet.Noop}), "get text\r\n"...))
}

func compareOversized(t *testing.T, gateway, memcached string) {
	old := P{Opcode: packet.Set, Key: "big", Extras: packet.Item(0, 0), Value: "old"}
	get := P{Opcode: packet.Get, Key: "big"}
	value := strings.Repeat("v", 20<<20+1)
	compare(t, gateway, memcached, packet.Bytes(
		old,
		P{Opcode: packet.AppendQ, Key: "big", Value: value}, get,
		P{Opcode: packet.SetQ, Key: "big", Extras: packet.Item(0, 0), Value: value}, get,
	))
}
