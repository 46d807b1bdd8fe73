package redis_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func in(mode store.Mode, op store.Op) store.Op {
	op.Mode = mode
	return op
}

// Redis counts its replies as used memory, and evicts items to make room for them.
func TestNoWriteHasRedisSendTheOldValue(t *testing.T) {
	t.Parallel()
	writer, relay := start(t), harness.NewRelay(t)
	other := open(t, "redis://"+relay.Forward(writer.Addr))
	other.expect(store.NotFound, get("connects"))
	touch, large := on("key", store.Get, store.WithTTL), strings.Repeat("x", 200_000)
	touch.TTL = 500
	for _, terms := range everyWay {
		writer.terms.Encoding, other.terms.Encoding, other.terms.PlainWrites = terms.Encoding, terms.Encoding, terms.PlainWrites
		for _, op := range []store.Op{
			set("key", "1"), in(store.Add, set("key", "1")), in(store.Replace, set("key", "1")), in(store.Append, set("key", "1")), touch,
			on("key", store.Get, store.WithTTL|store.StatusOnly), on("key", store.Delete, 0), on("key", store.Delete, store.StatusOnly),
		} {
			writer.expect(store.OK, set("key", large))
			relay.Count()
			res := other.do(op)[0].Result
			if got := relay.Count().Received; res.Status == store.Failed || got > len(large)/4 {
				t.Errorf("%+v: verb %d in mode %d had Redis send %d bytes (%v)", terms, op.Verb, op.Mode, got, res.Err)
			}
		}
	}
}

func TestAppendToALargeCompactItemWritesOnlyWhatItAdds(t *testing.T) {
	t.Parallel()
	f := start(t)
	f.encode("compact")
	write, tail := set("key", strings.Repeat("x", 5000)), in(store.Append, set("key", "+"))
	write.Flags, write.TTL = 7, 5000
	for _, f.terms.PlainWrites = range []bool{false, true} {
		last := f.expect(store.OK, write).CAS
		calls, _ := f.commands(func() {
			for _, op := range []store.Op{tail, on("key", store.Get, store.WantAccess), tail, on("key", store.Delete, store.Invalidate), tail} {
				if res := f.expect(store.OK, op); op.Verb == store.Set && res.CAS <= last {
					t.Errorf("the CAS went from %d to %d", last, res.CAS)
				}
			}
		})
		if calls["set"]+calls["get"] > 0 {
			t.Errorf("the value was moved: %v", calls)
		}
		if res := f.expect(store.OK, reads("key")[1]); string(res.Value) != string(write.Value)+"+++" || res.Flags != 7 || res.TTL < 4900 || res.State != 0 {
			t.Errorf("got %d bytes, the flags %d, the TTL %d and the state %b", res.Size, res.Flags, res.TTL, res.State)
		}
	}

	// The last release gave every value the short header.
	f.command("SET", "rc:key", f.text("rc:key")[:3]+"\x00"+f.text("rc:key")[4:16]+string(write.Value))
	f.do(tail, tail)
	if res := f.expect(store.OK, get("key")); string(res.Value) != string(write.Value)+"++" {
		t.Errorf("an item with a short header has %d bytes after two appends", res.Size)
	}
}

// BenchmarkAppend reports Redis's time for appending 20 bytes to a compact item.
// It is the mean over a hundred appends, the first after the set among them.
func BenchmarkAppend(b *testing.B) {
	for _, size := range []int{4 << 10, 4 << 20} {
		b.Run(fmt.Sprint("item=", size), func(b *testing.B) {
			f := start(b)
			f.terms.Encoding, f.terms.PlainWrites = store.Compact, true
			appends := slices.Repeat([]store.Op{in(store.Append, set("key", strings.Repeat("y", 20)))}, 100)
			var spent []int
			for b.Loop() {
				f.expect(store.OK, set("key", strings.Repeat("x", size)))
				_, micros := f.commands(func() { f.do(appends...) })
				spent = append(spent, slices.Max(slices.Collect(maps.Values(micros))))
			}
			slices.Sort(spent)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(spent[len(spent)/2])/float64(len(appends)), "redis-µs/op")
		})
	}
}
