package binary_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
)

// everyKind holds a request of each kind, and refused ones among them.
var everyKind = []P{
	{Opcode: packet.Set, Key: "a", Extras: packet.Item(1, 2), Value: "value"},
	{Opcode: packet.GetKQ, Key: "b"},
	{Opcode: packet.SetQ, Key: "c", Extras: packet.Item(0, 0), Value: strings.Repeat("\x80", maxValue+1)},
	{Opcode: packet.GATK, Key: "d", Extras: seconds(5)},
	{Opcode: packet.Touch, Key: "e", Extras: seconds(5)},
	{Opcode: 0x7f, Key: "f", Value: "unknown"},
	{Opcode: packet.Incr, Key: "g", Extras: packet.Count(1, 2, 3)},
	{Opcode: packet.Prepend, Key: "h", Value: "v", CAS: 4},
	{Opcode: packet.Delete, Key: "i"},
	{Opcode: packet.Flush, Extras: seconds(1)},
	{Opcode: packet.Stat, Key: "reset"},
	{Opcode: packet.Verbosity},
	{Opcode: packet.Config, Key: "cluster"},
	hello(7, 8),
	{Opcode: packet.ErrorMap, Value: "\x00\x02"},
	{Opcode: packet.SASLAuth, Key: "PLAIN", Value: "\x00u\x00p"},
	{Opcode: packet.SelectBucket, Key: "bucket"},
	{Opcode: packet.ClusterMap},
	{Opcode: packet.Lock, Key: "j", Extras: seconds(5)},
	{Opcode: packet.Unlock, Key: "k", CAS: 1},
	{Opcode: packet.Exists, Key: "l", Extras: "\x02"},
	{Opcode: packet.Lookup, Key: "m", Value: withExpiry},
	{Opcode: 0xd1, Key: "n", Value: "edit"},
	{Opcode: packet.Quit},
	{Opcode: packet.Noop},
}

func replies(t testing.TB, chunks ...[]byte) []P {
	s := &session{}
	for _, chunk := range chunks {
		s.feed(chunk)
	}
	if limit := 24 + 255 + store.MaxKeyLength + 20<<10; len(s.pending) > limit {
		t.Fatalf("the codec waits on %d bytes", len(s.pending))
	}
	return s.reply(t, func(op *store.Op) {
		if op.Verb == 0 || len(op.Key) == 0 || len(op.Key) > store.MaxKeyLength || len(op.Value) > maxValue {
			t.Fatalf("the store got %+v", op)
		}
		byKey(op)
	}, wire.Reply{})
}

func TestSplitAtAnyByte(t *testing.T) {
	in := packet.Bytes(everyKind...)
	whole := replies(t, in)
	if last := whole[len(whole)-1]; last.Opcode != packet.Quit {
		t.Fatalf("the last reply is %v", last)
	}
	for at := range in {
		samePackets(t, replies(t, in[:at], in[at:]), whole)
	}
	samePackets(t, replies(t, slices.Collect(slices.Chunk(in, 1))...), whole)
}

func FuzzDecode(f *testing.F) {
	for i, p := range everyKind {
		f.Add(packet.Bytes(p, everyKind[0]), uint8(i))
	}
	f.Add([]byte("\x80\x01\x00\x09\x08\x00\x00\x00\xff\xff\xff\xff"+strings.Repeat("\x00", 40)), uint8(3))
	f.Add(append(packet.Bytes(hello(0x10)), durableSet()...), uint8(5))
	f.Add([]byte("\x80\x00\x00\x09"+strings.Repeat("\x00", 20)), uint8(0))
	f.Fuzz(func(t *testing.T, in []byte, size uint8) {
		samePackets(t, replies(t, slices.Collect(slices.Chunk(in, int(size)+1))...), replies(t, in))
	})
}

// inStep returns the one reply to a request that must leave the connection usable.
func inStep(t *testing.T, request P) P {
	if len(request.Key) > 0xffff || len(request.Extras) > 0xff {
		request.Key, request.Extras = "", "" // a header cannot describe them
	}
	found := func(op *store.Op) { op.Result = store.Result{Status: store.OK, Value: []byte("doc")} }
	got := decode(request, P{Opcode: packet.Noop}).reply(t, found, wire.Reply{})
	if len(got) != 2 || got[1] != (P{Opcode: packet.Noop}) {
		t.Fatalf("%v: got %v", request, got)
	}
	return got[0]
}

func FuzzHello(f *testing.F) {
	f.Add("", `{"a":"sdk"}`, packet.Numbers[uint16](2, 6, 7, 8, 0x0a, 0x0c, 0x12))
	f.Add("", "", "\x00")
	f.Add("x", "agent", "\xff\xff")
	f.Fuzz(func(t *testing.T, extras, agent, list string) {
		reply := inStep(t, P{Opcode: packet.Hello, Extras: extras, Key: agent, Value: list})
		if reply.Status == 4 {
			return
		}
		if reply.Status != 0 || len(list)%2 != 0 {
			t.Fatalf("got %v", reply)
		}
		for feature := range slices.Chunk([]byte(reply.Value), 2) {
			if !strings.Contains(list, string(feature)) || !slices.Contains([]byte{3, 4, 6, 7, 8, 0x0f, 0x10, 0x11, 0x12, 0x14}, feature[1]) {
				t.Fatalf("agreed on %x", feature)
			}
		}
	})
}

func TestRepliesTellTheirDuration(t *testing.T) {
	s, out := decode(hello(0x0f), P{Opcode: packet.Noop}), wire.Buffer{}
	s.codec.Answer(&out, &s.calls[1].request, wire.Reply{})
	if got := string(out.B); len(got) != 27 || got[:4] != "\x18\x0a\x03\x00" || got[8:12] != seconds(3) || got[24] != 2 || got[25:] == "\x00\x00" {
		t.Errorf("got %x", got)
	}
}
