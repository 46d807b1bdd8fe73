package redis_test

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redcouch/redcouch/store"
)

// storedItem is an entry of a file in testdata. Entries may be added to those,
// but never changed: items like them are in users' servers.
type storedItem struct {
	Name, Namespace, Key string
	Collection           string
	Hash                 map[string]string
	Header               string // in hex, of a compact item
	Spread               bool   // hash_tags was off
	Written              bool   // a set writes just this, but for the CAS

	Value, State string
	Flags        uint32
	CAS          uint64
	Used         int64
}

func readFixtures(t *testing.T, name string) (items []storedItem) {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err = errors.Join(err, json.Unmarshal(text, &items)); err != nil {
		t.Fatal(err)
	}
	return items
}

func TestFormat1(t *testing.T) {
	f := start(t)
	for _, item := range readFixtures(t, "format1.json") {
		_, key, _ := strings.Cut(item.Key, ":")
		written := store.Raw
		if _, inHex := item.Hash["v"]; inHex {
			written = store.Hex
		}
		f.terms.Namespace = item.Namespace
		for _, f.terms.Encoding = range []store.Encoding{store.Compact, written} {
			f.setHash(item.Key, item.Hash)
			f.checkReads(item, key)
		}
		if item.Written {
			op := set(key, item.Value)
			op.Flags = item.Flags
			item.Hash["c"] = strconv.FormatUint(f.expect(store.OK, op).CAS, 10)
			if got := f.hash(item.Key); !maps.Equal(got, item.Hash) {
				t.Errorf("%s: a set wrote %q", item.Name, got)
			}
		}
	}
}

func (f *fixture) checkReads(item storedItem, key string) {
	f.t.Helper()
	for _, op := range append([]store.Op{on(key, store.Get, store.WantAccess|store.NoBump)}, reads(key)...) {
		checkStored(f.t, item, op, f.expect(store.OK, op))
	}
}

func checkStored(t testing.TB, item storedItem, op store.Op, res store.Result) {
	t.Helper()
	var want store.State
	for name, state := range map[string]store.State{"stale": store.Stale, "leased": store.Leased, "held": store.Held, "fetched": store.Fetched} {
		if strings.Contains(item.State, name) && (state != store.Fetched || op.Options.Has(store.WantAccess)) {
			want |= state
		}
	}
	rightCAS := res.CAS == item.CAS || res.CAS == 0 && op.Options.Has(store.IgnoreCAS)
	if res.Size != len(item.Value) || res.Flags != item.Flags || !rightCAS || res.State != want ||
		op.Options.Has(store.WantValue) && string(res.Value) != item.Value {
		t.Errorf("%s, with options %b: got %+v", item.Name, op.Options, res)
	}
	if used := time.Now().Unix() - res.Idle; op.Options.Has(store.WantAccess) && item.Used != 0 && (used < item.Used || used > item.Used+100) {
		t.Errorf("%s: last used at %d", item.Name, used)
	}
}

func TestWriteLeavesOneEncoding(t *testing.T) {
	f := start(t)
	appendOp, incr := set("key", "3"), on("key", store.Arithmetic, 0)
	appendOp.Mode, incr.Delta = store.Append, 1
	for _, c := range []struct {
		op       store.Op
		raw, hex string
	}{{set("key", "7"), "7", "37"}, {appendOp, "123", "313233"}, {incr, "13", "3133"}} {
		for _, f.terms.Encoding = range []store.Encoding{store.Raw, store.Hex} {
			f.setHash("rc:key", map[string]string{"v": "3132", "d": "99", "c": "1700000000000000"})
			want := map[string]string{"d": c.raw, "f": "0"}
			if f.terms.Encoding == store.Hex {
				want = map[string]string{"v": c.hex, "f": "0"}
			}
			if c.op.Verb != store.Set || c.op.Mode != 0 {
				want["b"] = "1700000000000000" // the value is as old as the one that it came from
			}
			want["c"] = strconv.FormatUint(f.expect(store.OK, c.op).CAS, 10)
			if got := f.hash("rc:key"); !maps.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}
}

func TestWhatIsNoItemIsACountedMiss(t *testing.T) {
	f := start(t)
	var counted uint64
	for _, plant := range [][]any{
		{"SET", "rc:key", "a string"},
		{"RPUSH", "rc:key", "a", "list"},
		{"HSET", "rc:key", "v", "abc"},
		{"HSET", "rc:key", "v", "zz", "d", "raw"},
		{"HSET", "rc:key", "f", "1", "c", "2"},
		{"HSET", "rc:key", "d", "raw", "m", "junk"},
		{"HSET", "rc:key", "d", "raw", "m", "1:ZX::"},
	} {
		for _, mode := range []store.Mode{0, store.Add} {
			f.command("DEL", "rc:key")
			f.command(plant...)
			f.command("EXPIRE", "rc:key", 500)
			for _, op := range append(reads("key"), on("key", store.Get, 0)) {
				f.expect(store.NotFound, op)
				counted++
			}
			if stats, err := f.store.Stats(t.Context()); err != nil || stats.Corrupt != counted {
				t.Fatalf("%v: counted %d, want %d (%v)", plant, stats.Corrupt, counted, err)
			}
			op := set("key", "new")
			op.Mode = mode
			f.expect(store.OK, op)
			if res := f.expect(store.OK, reads("key")[1]); string(res.Value) != "new" || res.TTL != -1 {
				t.Fatalf("%v: after a set, got %+v", plant, res)
			}
		}
	}
}

func TestNewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	f := start(t)
	for _, hash := range []map[string]string{{"d": "1", "m": "2:"}, {"z": "1", "m": "10:anything"}} {
		f.setHash("rc:key", hash)
		writes := []store.Op{set("key", "a"), on("key", store.Delete, 0), on("key", store.Arithmetic, store.WithVivify)}
		for _, op := range append(reads("key"), writes...) {
			if err := f.expect(store.Failed, op).Err; !errors.Is(err, store.ErrRefused) || !strings.Contains(err.Error(), "format newer than 1") {
				t.Errorf("got %v", err)
			}
		}
		if got := f.hash("rc:key"); !maps.Equal(got, hash) {
			t.Errorf("the item became %q", got)
		}
	}
}

func TestTTLFollowsRedisClients(t *testing.T) {
	f := start(t)
	op := set("key", "a")
	op.TTL = 100
	f.expect(store.OK, op)
	f.command("EXPIRE", "rc:key", 5000)
	if ttl := f.expect(store.OK, reads("key")[1]).TTL; ttl < 4900 || ttl > 5000 {
		t.Errorf("after EXPIRE, the TTL is %d", ttl)
	}
	f.command("PERSIST", "rc:key")
	if ttl := f.expect(store.OK, reads("key")[1]).TTL; ttl != -1 {
		t.Errorf("after PERSIST, the TTL is %d", ttl)
	}
}
