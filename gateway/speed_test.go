package gateway_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
)

var steadyValue = strings.Repeat("v", 100)

// round is some requests, and the size of their replies.
type round struct {
	name, requests string
	keys, replies  int
}

// steadyRounds has gets and sets of each protocol, alone and pipelined.
func steadyRounds() (rounds []round) {
	const key = "user:123456"
	hit := gatewaytest.Hit(key, steadyValue)
	for _, depth := range []int{1, 16} {
		add := func(name, request string, reply int) {
			rounds = append(rounds, round{fmt.Sprintf("%s/%d", name, depth), strings.Repeat(request, depth), depth, depth * reply})
		}
		add("text/get", "get "+key+"\r\n", len(hit+"END\r\n"))
		add("text/set", gatewaytest.SetCommand(key, steadyValue), len("STORED\r\n"))
		add("meta/get", "mg "+key+" v f\r\n", len("VA 100 f0\r\n"+steadyValue+"\r\n"))
		add("meta/set", "ms "+key+" 100 T60\r\n"+steadyValue+"\r\n", len("HD\r\n"))
		add("binary/get", string(packet.Bytes(packet.Packet{Opcode: packet.Get, Key: key})), 28+len(steadyValue))
		add("binary/set", string(packet.Bytes(packet.Packet{Opcode: packet.Set, Key: key, Extras: packet.Item(0, 0), Value: steadyValue})), 24)
	}
	return append(rounds, round{"text/get/100keys", "get" + strings.Repeat(" "+key, 100) + "\r\n", 100, 100*len(hit) + len("END\r\n")})
}

// hollow starts a gateway whose store costs nothing, and has every item.
func hollow(t testing.TB) *gatewaytest.Server {
	value := []byte(steadyValue)
	return intercepted(t, func(b *store.Batch) bool {
		b.Room.Reserve(len(b.Ops) * len(value))
		for i := range b.Ops {
			result := &b.Ops[i].Result
			result.Status, result.CAS, result.Value = store.OK, 1, value
		}
		return false
	})
}

// player returns a function that plays r once on a new connection.
func (r round) player(t testing.TB, s *gatewaytest.Server) func() {
	c, requests, replies := s.Dial(), []byte(r.requests), make([]byte, r.replies)
	return func() {
		if _, err := c.Write(requests); err != nil {
			t.Fatal(err)
		}
		if _, err := io.ReadFull(c.Conn, replies); err != nil {
			t.Fatal(err)
		}
	}
}

// BenchmarkRound is the gateway's own part of a request, with the system calls of
// both ends.
func BenchmarkRound(b *testing.B) {
	for _, r := range steadyRounds() {
		b.Run(r.name, func(b *testing.B) {
			play := r.player(b, hollow(b))
			b.ReportAllocs()
			for b.Loop() {
				play()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*r.keys), "ns/key")
		})
	}
}
