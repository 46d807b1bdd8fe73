// Package binary_test holds gateway processes to memcached's binary protocol,
// with memccapable and a real memcached as the judges.
package binary_test

import (
	"context"
	"os/exec"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

type P = packet.Packet

func TestBinaryProtocol(t *testing.T) {
	for name, args := range map[string][]string{
		"memory": nil,
		"redis":  {"--redis", harness.StartCluster(t, 3).URL()},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			memcached, gateway := harness.StartMemcached(t, "-I", "20m", "-m", "128"), harness.NewGateway(t, args...)
			gateway.Env = append(gateway.Env, "REDCOUCH_BACKEND_TIMEOUT=1m") // A busy machine does not reach it.
			gateway.Start()
			t.Run("memccapable", func(t *testing.T) { memccapable(t, gateway.Addr) })
			t.Run("random", func(t *testing.T) { compareRandom(t, gateway.Addr, memcached.Addr) })
			t.Run("malformed", func(t *testing.T) { compareMalformed(t, gateway.Addr, memcached.Addr) })
			t.Run("oversized", func(t *testing.T) { compareOversized(t, gateway.Addr, memcached.Addr) })
			t.Run("stats", func(t *testing.T) { stats(t, gateway.Addr) })
			t.Run("differences", func(t *testing.T) { differences(t, gateway.Addr, memcached.Addr) })
		})
	}
}

func memccapable(t *testing.T, addr string) {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	program := harness.Program(t, "memccapable")
	out, err := exec.CommandContext(ctx, program, "-h", "127.0.0.1", "-p", harness.Port(addr), "-t", "60").CombinedOutput()
	if passed := strings.Count(string(out), "[pass]"); err != nil || passed != 54 {
		t.Fatalf("%d of 54 passed (%v):\n%s", passed, err, out)
	}
}

func stats(t *testing.T, addr string) {
	c := packet.Dial(t, addr)
	read := func(group string) map[string]string {
		lines := map[string]string{}
		for p := c.Expect(0, P{Opcode: packet.Stat, Key: group, Opaque: 7}); p.Key != ""; p, _ = c.Next() {
			if p.Opcode != packet.Stat || p.Status != 0 || p.Opaque != 7 {
				t.Fatalf("stats %s: %v", group, p)
			}
			lines[p.Key] = p.Value
		}
		return lines
	}
	for _, group := range []string{"settings", "items", "slabs", "sizes", "conns", "reset"} {
		read(group)
	}
	c.Expect(1, P{Opcode: packet.Stat, Key: "nothing"})
	c.Expect(1, P{Opcode: packet.Get, Key: "absent"})
	if got := read(""); got["version"] != "1.6.45" || got["get_misses"] != "1" {
		t.Errorf("got %v", got)
	}
}

// differences shows both sides of each binary row in docs/differences.md.
func differences(t *testing.T, gateway, memcached string) {
	for name, c := range map[string]struct {
		request      P
		ours, theirs uint16
	}{
		"VERBOSITY":         {P{Opcode: packet.Verbosity}, 0, 0x81},
		"HELLO":             {P{Opcode: packet.Hello}, 0, 0x81},
		"SASL list":         {P{Opcode: packet.SASLList}, 0, 0x81},
		"sub-document call": {P{Opcode: 0xc5}, 0x83, 0x81},
		"discovery":         {P{Opcode: packet.Get, Key: "AmazonElastiCache:cluster"}, 0, 1},
		// memcached runs these two, and then takes the value for the next header.
		"TOUCH with a value": {P{Opcode: packet.Touch, Key: "absent", Extras: seconds(1), Value: "v"}, 4, 1},
		"STAT with a value":  {P{Opcode: packet.Stat, Key: "nothing", Value: "v"}, 4, 1},
	} {
		t.Run(name, func(t *testing.T) {
			packet.Dial(t, gateway).Expect(c.ours, c.request)
			packet.Dial(t, memcached).Expect(c.theirs, c.request)
		})
	}
	t.Run("unknown opcode with a key", func(t *testing.T) {
		// memcached skips the key twice, and so eats a NOOP of the same length.
		in := packet.Bytes(P{Opcode: 0x7f, Key: strings.Repeat("k", 24)}, P{Opcode: packet.Noop}, P{Opcode: packet.Quit})
		ours, theirs := untilClosed(t, gateway, in), untilClosed(t, memcached, in)
		if len(ours) != 3 || len(theirs) != 2 || ours[0] != theirs[0] {
			t.Errorf("gateway %v, memcached %v", ours, theirs)
		}
	})
}
