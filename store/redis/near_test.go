package redis_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func startNear(t testing.TB, args ...string) *fixture {
	t.Helper()
	f := start(t, args...)
	f.store.SetNearCacheSize(1 << 20)
	return f
}

// hits returns how many of the reads in work the near cache answers.
func (f *fixture) hits(work func()) int {
	before := f.store.NearCacheStats().Hits
	work()
	return int(f.store.NearCacheStats().Hits - before)
}

// heat reads keys until the near cache answers for all of them.
func (f *fixture) heat(keys ...string) (reads []store.Op) {
	f.t.Helper()
	for _, key := range keys {
		reads = append(reads, get(key))
	}
	harness.Eventually(f.t, "the near cache to answer", func() error {
		for range 20 {
			if f.hits(func() { f.do(reads...) }) == len(keys) {
				return nil
			}
		}
		return fmt.Errorf("it has %+v", f.store.NearCacheStats())
	})
	return reads
}

// expectValue takes "" for a miss.
func (f *fixture) expectValue(key, want string) {
	f.t.Helper()
	if res := f.do(get(key))[0].Result; string(res.Value) != want || res.Status == store.Failed {
		f.t.Fatalf("%s is %.20q (%v), want %.20q", key, res.Value, res.Err, want)
	}
}

func (f *fixture) fill(prefix string, n int, value string) (keys []string) {
	var sets []store.Op
	for i := range n {
		keys = append(keys, fmt.Sprint(prefix, i))
		sets = append(sets, set(keys[i], value))
	}
	f.do(sets...)
	return keys
}

func TestNearCacheAnswersAsRedisWould(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.store.SetNearCacheSize(8 << 20)
	encodings := []string{"raw", "hex", "compact"}
	for _, written := range encodings {
		for _, read := range encodings {
			for _, value := range []string{"", "small", strings.Repeat("large", 40_000)} {
				key := fmt.Sprint(written, read, len(value))
				write := set(key, value)
				write.Flags = 7
				f.encode(written)
				cas := f.expect(store.OK, write).CAS
				f.encode(read)
				f.heat(key)
				if res := f.expect(store.OK, get(key)); string(res.Value) != value || res.Size != len(value) || res.Flags != 7 || res.CAS != cas {
					t.Errorf("%s: %d bytes, flags %d and CAS %d, want CAS %d", key, len(res.Value), res.Flags, res.CAS, cas)
				}
				ops := f.do(get(key), set(key, "new"), get(key))
				if string(ops[0].Result.Value) != value || string(ops[2].Result.Value) != "new" {
					t.Errorf("%s: a pipeline read %.9q and then %.9q", key, ops[0].Result.Value, ops[2].Result.Value)
				}
			}
		}
	}
}

func TestNearCacheFollowsEveryChange(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	for _, c := range []struct {
		command []any
		want    string
	}{
		{[]any{"HSET", "rc:k", "d", "new"}, "new"},
		{[]any{"DEL", "rc:k"}, ""},
		{[]any{"RENAME", "rc:k", "elsewhere"}, ""},
		{[]any{"PEXPIRE", "rc:k", -1}, ""},
		{[]any{"FLUSHALL", "ASYNC"}, ""},
		{[]any{"SWAPDB", 0, 1}, ""},
		{[]any{"EVAL", "redis.call('HSET', KEYS[1], 'd', 'lua') return 1", 1, "rc:k"}, "lua"},
	} {
		f.expect(store.OK, set("k", "old"))
		f.heat("k")
		f.command(c.command...)
		f.expectValue("k", c.want)
	}

	// The invalidation has no connection to come by.
	f.heat("k")
	f.command("CLIENT", "KILL", "TYPE", "normal")
	f.command("HSET", "rc:k", "d", "unheard")
	f.expectValue("k", "unheard")

	// Nor does it find a cache.
	f.heat("k")
	f.store.SetNearCacheSize(0)
	f.command("HSET", "rc:k", "d", "while off")
	f.expectValue("k", "while off")
	f.store.SetNearCacheSize(1 << 20)
	f.expectValue("k", "while off")

	// A delayed flush hides the item before anything removes it.
	f.expect(store.OK, set("k", "flushed"))
	f.heat("k")
	f.store.Hide("", time.Now().Add(10*time.Millisecond))
	time.Sleep(10 * time.Millisecond)
	f.expectValue("k", "")
}

// Redis is kept from noticing the expiry.
func TestNearEntryExpiresByItself(t *testing.T) {
	t.Parallel()
	f := startNear(t, "--enable-debug-command", "yes")
	f.command("DEBUG", "SET-ACTIVE-EXPIRE", 0)
	f.heat(f.fill("lasting", 1, "v")...)
	expiries := map[string]func(key string) []any{"key": func(key string) []any { return []any{"PEXPIRE", key, nearLife.Milliseconds()} }}
	if f.Client.HPTTL(t.Context(), "rc:lasting0", "d").Err() == nil { // Redis 7.4, Valkey 9
		expiries["field"] = func(key string) []any { return []any{"HPEXPIRE", key, nearLife.Milliseconds(), "FIELDS", 1, "d"} }
	}
	reads := []store.Op{get("lasting0")}
	for key, expiry := range expiries {
		f.expect(store.OK, set(key, "v"))
		f.command(expiry("rc:" + key)...)
		reads = append(reads, f.heat(key)...)
	}
	time.Sleep(nearLife + 2*time.Millisecond)
	for _, op := range f.do(reads...)[1:] {
		if op.Result.Status != store.NotFound {
			t.Errorf("an item whose %s has expired has status %d", op.Key, op.Result.Status)
		}
	}
}

// nearLife is long enough for a busy machine to copy an item.
const nearLife = 3 * time.Second

func TestNearCacheKeepsKeysApart(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	terms := []store.Terms{{}, {Namespace: "other"}, {IgnoreHashTags: true}}
	use := func(i int) {
		f.terms.Terms = terms[i]
		f.terms.Timeout = harness.Patience
	}
	for i := range terms {
		use(i)
		f.expectValue("{k}", "")
		f.expect(store.OK, set("{k}", fmt.Sprint(i)))
		f.heat("{k}")
	}
	for i := range terms {
		use(i)
		if f.hits(func() { f.expectValue("{k}", fmt.Sprint(i)) }) != 1 {
			t.Errorf("%+v lost its entry", terms[i])
		}
	}
}

func TestNearCacheLeavesOut(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.heat(f.fill("hot", 1, "v")...)
	f.do(set("locked", "v"), set("stale", "v"), set("huge", strings.Repeat("v", 200<<10)))
	f.expect(store.OK, store.Op{Verb: store.Lock, Key: []byte("locked"), LockFor: time.Minute})
	f.expect(store.OK, on("stale", store.Delete, store.Invalidate))
	f.expect(store.OK, on("leased", store.Get, store.WithVivify))
	f.setHash("rc:placeholder", map[string]string{"m": "p:1"})
	for range 40 {
		f.do(get("locked"), get("stale"), get("leased"), get("huge"), get("placeholder"), get("absent"))
	}
	scan := f.fill("scanned", 500, "v")
	for _, key := range append(scan, scan...) {
		f.expectValue(key, "v")
	}
	if stats := f.store.NearCacheStats(); stats.Items != 1 {
		t.Errorf("the cache has more than the hot key: %+v", stats)
	}
}

func TestNearCacheIsBounded(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.store.SetNearCacheSize(8 << 20)
	value := strings.Repeat("v", 10_000)
	reads := f.heat(f.fill("k", 300, value)...)
	if stats := f.store.NearCacheStats(); stats.Items != 300 || stats.Bytes < 300*10_000 {
		t.Errorf("300 items make %+v", stats)
	}
	f.store.SetNearCacheSize(1 << 20)
	for range 40 {
		for _, op := range f.do(reads...) {
			if string(op.Result.Value) != value {
				t.Fatalf("%s has %d bytes (%v)", op.Key, len(op.Result.Value), op.Result.Err)
			}
		}
		if stats := f.store.NearCacheStats(); stats.Bytes > 1<<20 || stats.Items == 0 || stats.Evictions < 200 {
			t.Fatalf("after shrinking: %+v", stats)
		}
	}
}

// noRoom is a store.Room that is full.
type noRoom struct{}

func (noRoom) Reserve(int) bool    { return false }
func (noRoom) Foresee(int) bool    { return true }
func (r noRoom) Arrive(n int) bool { return r.Reserve(n) }
func (noRoom) Lend(n int) []byte   { return make([]byte, n) }

func TestNearHitsCostOneCommand(t *testing.T) {
	f := startNear(t)
	b := f.terms
	b.Ops = f.heat(f.fill("k", 100, strings.Repeat("v", 100))...)
	if calls, _ := f.commands(func() { f.store.Do(&b) }); len(calls) != 1 || calls["hmget"] != 1 {
		t.Errorf("100 hits cost Redis %v", calls)
	}
	// The race detector makes pools forget some of what they hold.
	if n := testing.AllocsPerRun(200, func() { f.store.Do(&b) }); n > 20 {
		t.Errorf("100 hits allocate %v times", n)
	}
	b.Room = noRoom{}
	if f.store.Do(&b); b.Ops[0].Result.Status != store.Deferred || b.Ops[0].Result.Size != 100 {
		t.Errorf("a hit without room is %+v", b.Ops[0].Result)
	}
}

// A barrier is not sent when it can ride on another.
func TestNearBarriersRideAmongRefusals(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.command("LPUSH", "rc:list", "no item")
	var clients sync.WaitGroup
	for _, key := range f.fill("k", 8, "0") {
		f.heat(key)
		clients.Go(func() {
			for i := range 300 {
				if res := f.do(get("list"), get(key))[1].Result; string(res.Value) != fmt.Sprint(i/5) {
					t.Errorf("%s is %q (%v), want %d", key, res.Value, res.Err, i/5)
					return
				}
				if i%5 == 4 {
					f.do(set(key, fmt.Sprint(i/5+1)))
				}
			}
		})
	}
	if hits := f.hits(clients.Wait); hits < 100 {
		t.Errorf("only %d hits", hits)
	}
}

func TestNearCacheStandsAside(t *testing.T) {
	t.Parallel()
	for _, right := range []string{"-client", "-info", "-pttl"} {
		f := startNear(t, "--user", "default", "on", "nopass", "~*", "+@all", right)
		f.expect(store.OK, set("k", "v"))
		harness.Eventually(t, "tracking to be refused", func() error {
			for range 20 {
				f.expectValue("k", "v")
			}
			if log, err := f.Client.Do(t.Context(), "ACL", "LOG").Slice(); !strings.Contains(fmt.Sprint(log), right[1:]) {
				return errors.Join(err, errors.New("it has not been tried"))
			}
			return nil
		})
		if hits := f.hits(func() {
			for range 100 {
				f.expectValue("k", "v")
			}
		}); hits > 0 {
			t.Errorf("with %s, there were %d hits", right, hits)
		}
	}

	// A right is withdrawn from a connection that tracks.
	for _, right := range []string{"-client", "-pttl"} {
		f := startNear(t)
		f.heat(f.fill("k", 1, "old")...)
		f.command("ACL", "SETUSER", "default", right)
		for i := range 30 {
			f.command("HSET", "rc:k0", "d", i)
			for range 5 {
				f.expectValue("k0", fmt.Sprint(i))
			}
		}
	}
}

func TestNearHitFailsWithItsMaster(t *testing.T) {
	t.Parallel()
	f := startNear(t)
	f.heat(f.fill("k", 2, "v")...)
	f.command("CLIENT", "PAUSE", 60_000)
	f.terms.Timeout = 200 * time.Millisecond
	for _, op := range f.do(get("k0"), get("k1")) {
		if !errors.Is(op.Result.Err, store.ErrUnavailable) {
			t.Errorf("%s is %+v while Redis is silent", op.Key, op.Result)
		}
	}
}
