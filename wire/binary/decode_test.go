package binary_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/packet"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/wire"
	"github.com/redcouch/redcouch/wire/binary"
)

var seconds = packet.Numbers[uint32]

func TestOperations(t *testing.T) {
	v := []byte("v")
	for name, c := range map[string]struct {
		in   P
		want store.Op
	}{
		"get in any vbucket": {P{Opcode: packet.Get, Status: 900}, store.Op{Verb: store.Get, Options: store.WantValue}},
		"touch":              {P{Opcode: packet.Touch, Extras: seconds(9)}, store.Op{Verb: store.Get, Options: store.WithTTL, TTL: 9}},
		"expiry is unsigned": {
			P{Opcode: packet.Add, Extras: packet.Item(7, 1<<32-1), Value: "v"},
			store.Op{Verb: store.Set, Mode: store.Add, Flags: 7, TTL: 1<<32 - 1, Value: v},
		},
		"add with a CAS is a set": {
			P{Opcode: packet.Add, Extras: packet.Item(0, 0), Value: "v", CAS: 3},
			store.Op{Verb: store.Set, Options: store.WithCompare, Compare: 3, Value: v},
		},
		"count that creates": {
			P{Opcode: packet.DecrQ, Extras: packet.Count(2, 3, 4)},
			store.Op{Verb: store.Arithmetic, Mode: store.Decrement, Options: store.WithVivify, Delta: 2, Initial: 3, Vivify: 4},
		},
		"count that does not": {P{Opcode: packet.Incr, Extras: packet.Count(2, 3, 1<<32-1)}, store.Op{Verb: store.Arithmetic, Delta: 2}},
		"lock for 30":         {P{Opcode: packet.Lock, Extras: seconds(30)}, store.Op{Verb: store.Lock, Options: store.WantValue, LockFor: 30 * time.Second}},
		"lock for 31":         {P{Opcode: packet.Lock, Extras: seconds(31)}, store.Op{Verb: store.Lock, Options: store.WantValue, LockFor: 15 * time.Second}},
		"lock for 0":          {P{Opcode: packet.Lock, Extras: seconds(0)}, store.Op{Verb: store.Lock, Options: store.WantValue, LockFor: 15 * time.Second}},
		"edit with every extra": {
			P{Opcode: packet.Edit, Extras: seconds(5, 6) + "\x02", Value: "specs"},
			store.Op{Verb: store.Set, Mode: store.Add, Options: store.Paths, TTL: 5, Flags: 6, Value: []byte("specs")},
		},
	} {
		c.in.Key, c.want.Key = "k", []byte("k")
		if got := decode(c.in).calls[0].op; describe(got) != describe(c.want) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, c.want)
		}
	}
}

func TestCommands(t *testing.T) {
	for _, c := range []struct {
		in         P
		command    wire.Command
		name, body string
		delay      int64
	}{
		{in: P{Opcode: packet.FlushQ, Extras: seconds(8)}, command: wire.Flush, delay: 8},
		{in: P{Opcode: packet.Stat, Key: "items "}, command: wire.Stats, name: "items"},
		{in: P{Opcode: packet.Stat, Key: "reset"}, command: wire.StatsReset},
		{in: P{Opcode: packet.SASLStep, Key: "M", Value: "b"}, command: wire.SASLStep, name: "M", body: "b"},
		{in: P{Opcode: packet.SelectBucket, Key: "b"}, command: wire.SelectBucket, name: "b"},
		{in: P{Opcode: packet.Config, Key: "cluster"}, command: wire.Discovery},
		{in: P{Opcode: packet.Get, Key: "AmazonElastiCache:cluster"}, command: wire.Discovery},
	} {
		r := decode(c.in).calls[0].request
		if r.Command != c.command || string(r.Args().Name) != c.name || string(r.Args().Body) != c.body || r.Args().Delay != c.delay {
			t.Errorf("%v: got %+v", c.in, r)
		}
	}
}

// A NOOP follows each refused request, to show whether the connection is still in step.
func TestRefusals(t *testing.T) {
	long := strings.Repeat("k", 251)
	for name, c := range map[string]struct {
		in     P
		status uint16
		closes bool
	}{
		"unknown opcode":        {P{Opcode: 0x7f, Extras: "x", Key: "k", Value: "v"}, 0x81, false},
		"no key":                {P{Opcode: packet.GetQ}, 4, true},
		"long key":              {P{Opcode: packet.Get, Key: long}, 4, true},
		"set without extras":    {P{Opcode: packet.SetQ, Key: "k"}, 4, true},
		"touch with a value":    {P{Opcode: packet.Touch, Key: "k", Extras: seconds(1), Value: "v"}, 4, true},
		"huge login":            {P{Opcode: packet.SASLAuth, Key: "PLAIN", Value: strings.Repeat("x", 1<<15)}, 4, false},
		"other config":          {P{Opcode: packet.Config, Key: "other"}, 1, false},
		"odd HELLO":             {P{Opcode: packet.Hello, Value: "abc"}, 4, false},
		"HELLO with extras":     {P{Opcode: packet.Hello, Extras: "x"}, 4, false},
		"HELLO with a long key": {P{Opcode: packet.Hello, Key: long}, 4, false},
		"error map version 0":   {P{Opcode: packet.ErrorMap, Value: "\x00\x00"}, 4, false},
		"short error map":       {P{Opcode: packet.ErrorMap, Value: "\x01"}, 4, false},
		"unlock without a CAS":  {P{Opcode: packet.Unlock, Key: "k"}, 4, false},
		"empty lookup":          {P{Opcode: packet.Lookup, Key: "k"}, 4, false},
		"lookup on a replica":   {P{Opcode: packet.Lookup, Key: "k", Extras: "\x20", Value: withExpiry}, 0x83, false},
		"edit of one path":      {P{Opcode: 0xc8, Key: "k", Value: "anything"}, 0x83, false},
		"edit of a tombstone":   {P{Opcode: packet.Edit, Key: "k", Extras: "\x09", Value: "specs"}, 0x83, false},
		"insert with a CAS":     {P{Opcode: packet.Edit, Key: "k", Extras: "\x02", Value: "specs", CAS: 1}, 4, false},
		"edit with odd extras":  {P{Opcode: packet.Edit, Key: "k", Extras: "xx", Value: "specs"}, 4, false},
	} {
		s := decode(c.in, P{Opcode: packet.Noop})
		got := s.reply(t, func(*store.Op) { t.Errorf("%s reached the store", name) }, wire.Reply{})
		if got[0].Status != c.status || s.calls[0].request.Traits.Has(wire.Close) != c.closes || (len(got) == 1) != c.closes {
			t.Errorf("%s: got %v, want status %#x, closing %v", name, got, c.status, c.closes)
		}
	}
}

func TestBadMagicClosesInSilence(t *testing.T) {
	s := decode(P{Opcode: packet.Noop})
	s.feed(append([]byte{0x81}, packet.Bytes(P{Opcode: packet.Noop})...))
	samePackets(t, s.reply(t, nil, wire.Reply{}), []P{{Opcode: packet.Noop}})
	if len(s.calls) != 2 || !s.calls[1].request.Traits.Has(wire.Close) {
		t.Errorf("got %+v", s.calls)
	}
}

// durableSet is a SET with one frame, which asks for a durability level.
func durableSet() []byte {
	raw := packet.Bytes(P{Opcode: packet.Set, Value: "\x11\x01" + packet.Item(0, 0) + "k" + "value"})
	raw[0], raw[2], raw[3], raw[4] = 0x08, 2, 1, 8
	return raw
}

func TestFramedRequest(t *testing.T) {
	in := append(durableSet(), packet.Bytes(P{Opcode: packet.Noop})...)
	agreed, plain := decode(hello(0x10)), decode(hello())
	agreed.feed(in)
	samePackets(t, agreed.reply(t, nil, wire.Reply{})[1:], []P{{Opcode: packet.Set, Status: 0x83, Value: "Not supported"}, {Opcode: packet.Noop}})
	if plain.feed(in); len(plain.calls) != 2 || !plain.calls[1].request.Traits.Has(wire.Close) {
		t.Errorf("without the feature, its magic is a bad one, but got %+v", plain.calls)
	}
}

func TestPreserveExpiry(t *testing.T) {
	framed := func(opcode byte, frames, extras, value string) []byte {
		raw := packet.Bytes(P{Opcode: opcode, Value: frames + extras + "k" + value})
		raw[0], raw[2], raw[3], raw[4] = 0x08, byte(len(frames)), 1, byte(len(extras))
		return raw
	}
	item, large := packet.Item(7, 60), strings.Repeat("v", maxValue+1)
	k, v := []byte("k"), []byte("v")
	for name, c := range map[string]struct {
		in     []byte
		op     store.Op
		status uint16
	}{
		"set":             {in: framed(packet.Set, "\x50", item, "v"), op: store.Op{Verb: store.Set, Key: k, Value: v, Flags: 7, TTL: 60, Options: store.KeepTTL | store.KeepOld}},
		"no frame":        {in: framed(packet.Set, "", item, "v"), op: store.Op{Verb: store.Set, Key: k, Value: v, Flags: 7, TTL: 60, Options: store.KeepOld}},
		"append":          {in: framed(packet.Append, "\x50", "", "v"), op: store.Op{Verb: store.Set, Mode: store.Append, Key: k, Value: v}},
		"add":             {in: framed(packet.Add, "\x50", item, "v"), status: 0x83},
		"get":             {in: framed(packet.Get, "\x50", "", ""), status: 0x83},
		"also durable":    {in: framed(packet.Set, "\x50\x11\x01", item, "v"), status: 0x83},
		"another frame":   {in: framed(packet.Set, "\x00", item, "v"), status: 0x83},
		"another, large":  {in: framed(packet.Set, "\x00", item, large), status: 0x83},
		"too large value": {in: framed(packet.Set, "\x50", item, large), status: 0x03},
	} {
		t.Run(name, func(t *testing.T) {
			s := decode(hello(0x10, 0x14))
			s.feed(append(c.in, packet.Bytes(P{Opcode: packet.Noop})...))
			if len(s.calls) != 3 || s.calls[2].request.Command != wire.Noop {
				t.Fatalf("got %+v", s.calls)
			}
			if got := s.calls[1].op; !reflect.DeepEqual(got, c.op) {
				t.Errorf("got %+v, want %+v", got, c.op)
			}
			if got := uint16(s.calls[1].request.Echo.Fault); got != c.status {
				t.Errorf("got the status %#x, want %#x", got, c.status)
			}
		})
	}
}

func TestCompressedValueIsRefusedAfterHello(t *testing.T) {
	set := func(datatype uint8) P {
		return P{Opcode: packet.Set, Key: "k", Extras: packet.Item(0, 0), Datatype: datatype}
	}
	calls := decode(set(2), hello(), set(1), set(2)).calls
	for i, want := range []wire.Command{wire.Data, wire.Hello, wire.Data, wire.Invalid} {
		if got := calls[i].request.Command; got != want {
			t.Errorf("request %d is command %d, want %d", i, got, want)
		}
	}
}

func TestOversizedValue(t *testing.T) {
	value := strings.Repeat("v", maxValue+1)
	for name, c := range map[string]struct {
		before []P
		in     P
		verb   store.Verb
	}{
		"set drops the old value": {nil, P{Opcode: packet.SetQ, Extras: packet.Item(0, 0)}, store.Delete},
		"but not for an SDK":      {[]P{hello()}, P{Opcode: packet.Set, Extras: packet.Item(0, 0)}, 0},
		"replace keeps it":        {nil, P{Opcode: packet.Replace, Extras: packet.Item(0, 0)}, 0},
		"append keeps it":         {nil, P{Opcode: packet.Append}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := decode(c.before...)
			s.calls = nil
			c.in.Key, c.in.Value = "k", value
			raw := packet.Bytes(c.in)
			s.feed(raw[:len(raw)-len(value)])
			if len(s.calls) != 1 || s.calls[0].op.Verb != c.verb || !s.calls[0].request.Traits.Has(wire.Oversized) {
				t.Fatalf("before the value: %+v", s.calls)
			}
			for range value {
				if !s.codec.Midway() || len(s.pending) > 0 {
					t.Fatalf("Midway is %v, with %d bytes held", s.codec.Midway(), len(s.pending))
				}
				s.feed([]byte("v"))
			}
			s.feed(packet.Bytes(P{Opcode: packet.Noop}))
			samePackets(t, s.reply(t, byKey, wire.Reply{}), []P{{Opcode: c.in.Opcode, Status: 3, Value: "Too large."}, {Opcode: packet.Noop}})
		})
	}
}

func getAndSet() func() {
	var (
		codec binary.Codec
		r     wire.Request
		op    store.Op
		out   wire.Buffer
	)
	input := packet.Bytes(
		P{Opcode: packet.Set, Key: "key", Extras: packet.Item(1, 60), Value: "value"},
		P{Opcode: packet.GetK, Key: "key"}, P{Opcode: packet.Get, Key: "missing"},
	)
	return func() {
		out.Reset()
		for in := input; len(in) > 0; {
			r, op = wire.Request{}, store.Op{}
			in = in[codec.Decode(in, maxValue, &r, &op):]
			op.Result = store.Result{Status: store.OK, CAS: 1, Value: op.Key}
			if string(op.Key) == "missing" {
				op.Result.Status = store.NotFound
			}
			codec.Encode(&out, &r, &op)
		}
	}
}

func TestGetAndSetDoNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(100, getAndSet()); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkSetHitAndMiss(b *testing.B) {
	run := getAndSet()
	b.ReportAllocs()
	for b.Loop() {
		run()
	}
}
