package gateway_test

import (
	"io"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

// round is some requests, and the size of their replies.
type round struct {
	requests string
	replies  int
}

// steadyRounds gives each protocol a set and a get.
func steadyRounds(value string) map[string]round {
	get, set := packet.Packet{Opcode: packet.Get, Key: "k"}, packet.Packet{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0), Value: value}
	return map[string]round{
		"text":   {gatewaytest.SetCommand("k", value) + "get k\r\n", len("STORED\r\n" + gatewaytest.Hit("k", value) + "END\r\n")},
		"meta":   {"ms k 100 T60\r\n" + value + "\r\nmg k v\r\n", len("HD\r\nVA 100\r\n" + value + "\r\n")},
		"binary": {string(packet.Bytes(set, get)), 24 + 28 + len(value)},
	}
}

func TestGetAndSetDoNotAllocate(t *testing.T) {
	value := []byte(strings.Repeat("v", 100))
	s := intercepted(t, func(b *store.Batch) bool {
		for i := range b.Ops {
			b.Room.Reserve(len(value))
			b.Ops[i].Result = store.Result{Status: store.OK, CAS: 1, Value: append(b.Alloc(len(value))[:0], value...)}
		}
		return false
	})
	for name, round := range steadyRounds(string(value)) {
		c, requests, replies := s.Dial(), []byte(round.requests), make([]byte, round.replies)
		c.Send("")
		// The race detector has pools drop a quarter of what they are given, so
		// rounds are judged one by one. An allocation in the loop spoils them all.
		const rounds = 300
		clean := 0
		for range rounds {
			allocations := testing.AllocsPerRun(1, func() {
				if _, err := c.Write(requests); err != nil {
					t.Fatal(err)
				}
				if _, err := io.ReadFull(c.Conn, replies); err != nil {
					t.Fatal(err)
				}
			})
			if allocations == 0 {
				clean++
			}
		}
		t.Logf("%s: %d of %d rounds allocated nothing", name, clean, rounds)
		if clean < rounds/4 {
			t.Fail()
		}
	}
}

// BenchmarkRound is a client's set and get, through a socket and the memory store.
func BenchmarkRound(b *testing.B) {
	for name, round := range steadyRounds(strings.Repeat("v", 100)) {
		b.Run(name, func(b *testing.B) {
			c, requests, replies := start(b).Dial(), []byte(round.requests), make([]byte, round.replies)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := c.Write(requests); err != nil {
					b.Fatal(err)
				}
				if _, err := io.ReadFull(c.Conn, replies); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
