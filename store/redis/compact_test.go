package redis_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

func (f *fixture) text(key string) string { return f.Client.Get(f.t.Context(), key).Val() }

func TestFormats2And3(t *testing.T) {
	t.Parallel()
	f := start(t)
	for _, item := range append(readFixtures(t, "format2.json"), readFixtures(t, "format3.json")...) {
		header, err := hex.DecodeString(item.Header)
		if err != nil {
			t.Fatal(err)
		}
		_, key, _ := strings.Cut(item.Key, ":")
		key = strings.TrimPrefix(key, "{} ")
		f.terms.Namespace, f.terms.IgnoreHashTags = item.Namespace, item.Spread
		for _, encoding := range []string{"raw", "hex", "compact"} {
			f.encode(encoding)
			f.command("SET", item.Key, string(header)+item.Value)
			f.checkReads(item, key)
		}
		if !item.Written {
			continue
		}
		// Redis's own SET and the script must write the same.
		for i, options := range []store.Option{0, 0, store.WantTTL} {
			f.terms.PlainWrites = i == 0
			op := set(key, item.Value)
			op.Flags, op.Options = item.Flags, options
			cas := f.expect(store.OK, op).CAS
			want := fmt.Sprintf("%s%08x%08x%x", item.Header[:16], cas/1e9, cas%1e9, item.Value)
			if got := hex.EncodeToString([]byte(f.text(item.Key))); got != want {
				t.Errorf("%s: a set wrote %s, want %s", item.Name, got, want)
			}
		}
	}
}

func TestStringsThatAreNoCompactItems(t *testing.T) {
	t.Parallel()
	f := start(t)
	f.encode("compact")
	zeros := strings.Repeat("\x00", 12)
	for _, text := range []string{"words", "\xfcR", "\xfcR\x02\x00", "\xfcR\x01\x00" + zeros, "\xfcR\x02\x20" + zeros, "\xfcR\x02\x18" + zeros + "short"} {
		for i, mode := range []store.Mode{0, store.Add, 0, store.Add} {
			f.terms.PlainWrites = i >= 2
			f.command("SET", "rc:key", text)
			replace := set("key", "new")
			replace.Mode = store.Replace
			if f.expect(store.NotStored, replace); f.text("rc:key") != text {
				t.Errorf("a replace turned %q into %q", text, f.text("rc:key"))
			}
			for _, op := range append(reads("key"), on("key", store.Get, 0), on("key", store.Arithmetic, 0)) {
				f.expect(store.NotFound, op)
			}
			op := set("key", "new")
			op.Mode = mode
			f.expect(store.OK, op)
			if res := f.expect(store.OK, get("key")); string(res.Value) != "new" {
				t.Errorf("%q: after a set, got %q", text, res.Value)
			}
		}
	}

	const newer = "\xfcR\x04anything"
	f.command("SET", "rc:key", newer)
	for _, op := range append(reads("key"), on("key", store.Arithmetic, store.WithVivify)) {
		if err := f.expect(store.Failed, op).Err; !errors.Is(err, store.ErrRefused) || f.text("rc:key") != newer {
			t.Errorf("a newer format gave %v, and became %q", err, f.text("rc:key"))
		}
	}
}

func TestCommonOperationsOnCompactItemsRunNoScript(t *testing.T) {
	t.Parallel()
	f := start(t)
	f.encode("compact")
	f.terms.PlainWrites = true
	f.expect(store.OK, set("first", "has the clock compared"))
	add, touch := set("key", "1"), on("key", store.Get, store.WithTTL|store.StatusOnly)
	add.Mode, touch.TTL = store.Add, 500
	for _, c := range []struct {
		op   store.Op
		want map[string]int
	}{
		{add, map[string]int{"multi": 1, "set": 1, "getrange": 1, "exec": 1}},
		{set("key", "1"), map[string]int{"set": 1}},
		{set("key", strings.Repeat("x", 100_000)), map[string]int{"set": 1}},
		{get("key"), map[string]int{"get": 1}},
		{touch, map[string]int{"expire": 1}},
		{on("key", store.Delete, 0), map[string]int{"unlink": 1}},
	} {
		got, _ := f.commands(func() { f.expect(store.OK, c.op) })
		delete(got, "time") // The store compares clocks now and then.
		if !maps.Equal(got, c.want) {
			t.Errorf("verb %d in mode %d ran %v, want %v", c.op.Verb, c.op.Mode, got, c.want)
		}
	}
}

func TestRepeatedCountedReadRunsNoScript(t *testing.T) {
	t.Parallel()
	f := start(t)
	for _, encoding := range []string{"raw", "compact"} {
		f.encode(encoding)
		f.expect(store.OK, set("key", "value"))
		mg := on("key", store.Get, store.WantValue|store.WantTTL|store.WantAccess|store.Leases)
		if res := f.expect(store.OK, mg); res.State.Has(store.Fetched) {
			t.Errorf("%s: a new item was fetched before", encoding)
		}
		began := time.Now().Unix()
		calls, _ := f.commands(func() {
			for range 200 {
				if res := f.expect(store.OK, mg); !res.State.Has(store.Fetched) || string(res.Value) != "value" {
					t.Fatalf("%s: got %+v", encoding, res)
				}
			}
		})
		// Each new second is something to record, by the store's clock and by Redis's.
		if scripts, most := calls["evalsha"]+calls["eval"], 2*int(time.Now().Unix()-began+1); scripts > most {
			t.Errorf("%s: 200 reads ran %d scripts, want at most %d", encoding, scripts, most)
		}
	}
}

func TestCASGrowsThroughChangesOfEncoding(t *testing.T) {
	t.Parallel()
	f := start(t)
	appending := set("key", "0")
	appending.Mode = store.Append
	var last uint64
	for _, encoding := range []string{"raw", "compact", "raw", "hex", "compact", "hex", "raw"} {
		f.encode(encoding)
		time.Sleep(300 * time.Millisecond) // The store's clock and Redis's may differ.
		for _, op := range []store.Op{set("key", "1"), set("key", "2"), on("key", store.Arithmetic, 0), appending, set("key", "3")} {
			cas := f.expect(store.OK, op).CAS
			if cas <= last {
				t.Fatalf("%s: verb %d took the CAS from %d to %d", encoding, op.Verb, last, cas)
			}
			last = cas
		}
	}
	if hash := f.hash("rc:key"); len(hash) != 3 {
		t.Errorf("the item has kept state that slows its writes: %q", hash)
	}
}

func TestStoresWithTheirOwnNumbersNeverShareACAS(t *testing.T) {
	t.Parallel()
	a := start(t)
	b := open(t, a.URL())
	seen := map[uint64]bool{}
	for number, f := range map[uint]*fixture{1: a, 999: b} {
		f.encode("compact")
		f.store.SetNodeNumber(number)
		var last uint64
		for range 100 {
			cas := f.expect(store.OK, set("key", "value")).CAS
			if cas <= last || cas >= 1<<63 || cas%1000 != uint64(number) || seen[cas] {
				t.Fatalf("store %d made the CAS %d after %d", number, cas, last)
			}
			last, seen[cas] = cas, true
		}
	}
}
