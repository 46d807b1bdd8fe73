package redis_test

import (
	"maps"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/store"
)

// Each case is written once first, so that its second write is the short call's to finish
// or to pass on.
func TestShortCallsOfTheScript(t *testing.T) {
	f := start(t)
	f.encode("compact")
	f.terms.MaxValueSize = 2000
	count := func(mode store.Mode, delta uint64) store.Op {
		return store.Op{Verb: store.Arithmetic, Mode: mode, Delta: delta}
	}
	join := func(tail string) store.Op { return store.Op{Verb: store.Set, Mode: store.Append, Value: []byte(tail)} }
	counted, joined := map[string]int{"evalsha": 1, "getrange": 1, "set": 1}, map[string]int{"evalsha": 1, "getrange": 1, "strlen": 1, "setrange": 2}
	large := strings.Repeat("x", 1998)
	for _, c := range []struct {
		before string
		op     store.Op
		status store.Status
		after  string
		short  map[string]int // nil if the whole script is needed
	}{
		{"99", count(0, 1), store.OK, "100", counted},
		{"20", count(store.Decrement, 5), store.OK, "15", counted},
		{"3", count(store.Decrement, 5), store.OK, "0", counted},
		{"999999999999999", count(0, 999999999999999), store.OK, "1999999999999998", counted},
		{"10", count(store.Decrement, 1), store.OK, "9 ", nil},
		{"9007199254740993", count(0, 2), store.OK, "9007199254740995", nil},
		{"1", count(0, 1<<64-1), store.OK, "0", nil},
		{"a", join("b"), store.OK, "ab", joined},
		{large, join("yz"), store.OK, large + "yz", joined},
		{large, join("xyz"), store.TooLarge, large, nil},
	} {
		first, nothing := set("key", c.before), c.op
		first.Flags, first.TTL = 0xfc520210, 500
		c.op.Key, nothing.Key, nothing.Delta, nothing.Value = first.Key, first.Key, 0, nil
		f.expect(store.OK, first)
		old := f.expect(store.OK, nothing)

		var wrote store.Result
		ran, _ := f.commands(func() { wrote = f.expect(c.status, c.op) })
		if c.short != nil && !maps.Equal(ran, c.short) {
			t.Errorf("%.20s ran %v, want %v", c.after, ran, c.short)
		}
		read := f.expect(store.OK, on("key", store.Get, store.WantValue|store.WantTTL))
		must.Equal(t, string(read.Value), c.after)
		if read.Flags != first.Flags || read.TTL < 1 || read.TTL > 500 {
			t.Errorf("%.20s has the flags %x and lives for %d s", c.after, read.Flags, read.TTL)
		}
		if c.status == store.OK && (wrote.CAS <= old.CAS || wrote.CAS != read.CAS || wrote.Flags != read.Flags || wrote.Size != read.Size) {
			t.Errorf("%.20s: after the CAS %d, the write gave %+v, and a read the CAS %d and the size %d", c.after, old.CAS, wrote, read.CAS, read.Size)
		}
	}
}
