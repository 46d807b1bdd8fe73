package redis_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/store"
)

func TestCommandsThatAnOperationCosts(t *testing.T) {
	f := start(t)
	expiring := set("key", "value")
	expiring.TTL = 5000
	lock := on("locked", store.Lock, 0)
	lock.LockFor = 1 << 50
	for _, op := range []store.Op{expiring, set("locked", "a"), lock, set("leased", "a"),
		on("leased", store.Delete, store.Invalidate), on("leased", store.Get, store.Leases)} {
		f.expect(store.OK, op)
	}
	mg := func(key string, options store.Option) []store.Op {
		op := on(key, store.Get, options|store.Leases)
		op.Recache = 30
		return []store.Op{op}
	}
	plain := map[string]int{"hmget": 1}
	timed := map[string]int{"multi": 1, "hmget": 1, "pttl": 1, "time": 1, "exec": 1}
	sized := map[string]int{"multi": 1, "hmget": 1, "hexists": 1, "hstrlen": 1, "pttl": 1, "time": 1, "exec": 1}

	for _, c := range []struct {
		name string
		ops  []store.Op
		want map[string]int
	}{
		{"get", []store.Op{get("key")}, plain},
		{"get of a missing key", []store.Op{get("missing")}, plain},
		{"get of one key a thousand times", slices.Repeat([]store.Op{get("key")}, 1000), plain},
		{"mg v c f s", mg("key", store.WantValue|store.WantSize), plain},
		{"mg v N that hits", mg("key", store.WantValue|store.WithVivify), plain},
		{"mg v of a leased item", mg("leased", store.WantValue), plain},
		{"mg v c t", mg("key", store.WantValue|store.WantTTL), timed},
		{"mg v R that is not due", mg("key", store.WantValue|store.WithRecache), timed},
		{"mg c t", mg("key", store.WantTTL), sized},
		{"mg h l u", mg("key", store.WantAccess|store.NoBump), sized},
		{"get of a locked item", []store.Op{get("locked")}, map[string]int{"multi": 1, "hmget": 2, "pttl": 1, "time": 1, "exec": 1}},
		{"set", []store.Op{expiring}, map[string]int{"evalsha": 1, "time": 1, "hmget": 1, "hset": 1, "expire": 1}},
	} {
		if got, _ := f.commands(func() { f.do(c.ops...) }); !maps.Equal(got, c.want) {
			t.Errorf("%s ran %v, want %v", c.name, got, c.want)
		}
	}
}

func TestOnlyAGetThatIgnoresTheCASGoesWithout(t *testing.T) {
	f := start(t)
	ops := f.do(set("key", "value"), on("key", store.Get, store.WantValue|store.IgnoreCAS), get("key"))
	stored, without, with := ops[0].Result, ops[1].Result, ops[2].Result
	if string(without.Value) != "value" || without.CAS != 0 || string(with.Value) != "value" || with.CAS != stored.CAS {
		t.Errorf("after a set with the CAS %d, the gets gave %+v and %+v", stored.CAS, without, with)
	}
}

// BenchmarkRedisTime reports the time inside Redis's commands, without its
// network code, for 100-byte values.
func BenchmarkRedisTime(b *testing.B) {
	value := "1" + strings.Repeat(" ", 99)
	for _, c := range []struct {
		name string
		op   store.Op
	}{
		{"get", get("")},
		{"mg-t", reads("")[1]},
		{"set", store.Op{Verb: store.Set, Value: []byte(value), TTL: 500}},
		{"replace", store.Op{Verb: store.Set, Mode: store.Replace, Value: []byte(value), TTL: 500}},
		{"cas", store.Op{Verb: store.Set, Options: store.WithCompare, Value: []byte(value), TTL: 500}},
		{"append", store.Op{Verb: store.Set, Mode: store.Append}},
		{"incr", store.Op{Verb: store.Arithmetic, Delta: 1}},
		{"touch", store.Op{Verb: store.Get, Options: store.WithTTL, TTL: 500}},
		{"text-touch", store.Op{Verb: store.Get, Options: store.WithTTL | store.StatusOnly, TTL: 500}},
		{"gat", store.Op{Verb: store.Get, Options: store.WithTTL | store.WantValue, TTL: 500}},
		{"delete", store.Op{Verb: store.Delete, Options: store.StatusOnly}},
	} {
		for _, way := range []string{"raw", "compact", "compact+locks"} {
			b.Run(c.name+"/"+way, func(b *testing.B) {
				f := start(b)
				encoding, locks := strings.CutSuffix(way, "+locks")
				f.encode(encoding)
				f.terms.PlainWrites = !locks
				sets, ops := make([]store.Op, 100), make([]store.Op, 100)
				for i := range ops {
					sets[i], ops[i] = set(strconv.Itoa(i), value), c.op
					ops[i].Key = sets[i].Key
				}
				// Commandstats counts wall time, so the median leaves out the
				// batches during which Redis was off its core.
				var spent []int
				for b.Loop() {
					for i, op := range f.do(sets...) {
						ops[i].Compare = op.Result.CAS
					}
					_, micros := f.commands(func() { f.do(ops...) })
					spent = append(spent, slices.Max(slices.Collect(maps.Values(micros))))
				}
				slices.Sort(spent)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(spent[len(spent)/2])/float64(len(ops)), "redis-µs/op")
			})
		}
	}
}

// BenchmarkRedisMemory reports what Redis takes for an item with a 20-byte key
// and an expiry.
func BenchmarkRedisMemory(b *testing.B) {
	const items = 50_000
	for _, size := range []int{30, 100, 300, 1000} {
		for _, c := range []struct{ encoding, listpack string }{{"compact", "64"}, {"raw", "64"}, {"raw", "2048"}, {"hex", "64"}} {
			b.Run(fmt.Sprintf("value=%d/%s/listpack=%s", size, c.encoding, c.listpack), func(b *testing.B) {
				f := start(b, "--hash-max-listpack-value", c.listpack)
				f.encode(c.encoding)
				f.expect(store.OK, set("first", "pays for the script and the connections"))
				before := f.usedMemory()
				for b.Loop() {
					for first := 0; first < items; first += 100 {
						ops := make([]store.Op, 100)
						for i := range ops {
							ops[i] = set(fmt.Sprintf("key:%016d", first+i), strings.Repeat("x", size))
							ops[i].TTL = 5000
						}
						f.do(ops...)
					}
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric((f.usedMemory()-before)/items, "bytes/item")
			})
		}
	}
}

func (f *fixture) usedMemory() float64 {
	used, err := strconv.ParseFloat(f.Client.InfoMap(f.t.Context(), "memory").Item("Memory", "used_memory"), 64)
	if err != nil {
		f.t.Fatal(err)
	}
	return used
}
