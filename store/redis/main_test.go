package redis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis"
)

// fixture is a store on a Redis of its own.
type fixture struct {
	*harness.Redis
	t     testing.TB
	store *redis.Store
	terms store.Batch
}

func start(t testing.TB, args ...string) *fixture {
	t.Helper()
	server := harness.StartRedis(t, args...)
	f := open(t, server.URL())
	f.Redis = server
	return f
}

func open(t testing.TB, urls string) *fixture {
	t.Helper()
	s, err := redis.Open(redis.Config{URLs: strings.Split(urls, ",")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return &fixture{t: t, store: s, terms: store.Batch{Terms: store.Terms{Timeout: harness.Patience}}}
}

// everyWay has each way in which items are written.
var everyWay = []store.Terms{
	{Encoding: store.Raw}, {Encoding: store.Raw, PlainWrites: true}, {Encoding: store.Hex},
	{Encoding: store.Compact}, {Encoding: store.Compact, PlainWrites: true},
}

// encode chooses a value of the setting value_encoding.
func (f *fixture) encode(encoding string) {
	f.terms.Encoding = store.Encoding(slices.Index(store.EncodingNames[:], encoding))
}

func (f *fixture) do(ops ...store.Op) []store.Op {
	b := f.terms
	b.Ops = append(b.Ops, ops...)
	f.store.Do(&b)
	return b.Ops
}

// expect runs op, and fails the test unless it ends with want.
func (f *fixture) expect(want store.Status, op store.Op) store.Result {
	f.t.Helper()
	res := f.do(op)[0].Result
	if res.Status != want {
		f.t.Fatalf("verb %d with options %b on %q: status %d (%v), want %d", op.Verb, op.Options, op.Key, res.Status, res.Err, want)
	}
	return res
}

// command acts as a Redis client.
func (f *fixture) command(args ...any) {
	f.t.Helper()
	if err := f.Client.Do(f.t.Context(), args...).Err(); err != nil {
		f.t.Fatalf("%v: %v", args, err)
	}
}

func (f *fixture) setHash(key string, hash map[string]string) {
	f.t.Helper()
	f.command("DEL", key)
	for field, value := range hash {
		f.command("HSET", key, field, value)
	}
}

func (f *fixture) hash(key string) map[string]string {
	f.t.Helper()
	hash, err := f.Client.HGetAll(f.t.Context(), key).Result()
	if err != nil {
		f.t.Fatal(err)
	}
	return hash
}

// commands returns how often Redis ran each command during work, also from
// scripts, and the microseconds that they took.
func (f *fixture) commands(work func()) (calls, micros map[string]int) {
	f.t.Helper()
	f.store.StopRenewing(f.terms.Namespace)
	f.command("CONFIG", "RESETSTAT")
	work()
	info, err := f.Client.InfoMap(f.t.Context(), "commandstats").Result()
	if err != nil {
		f.t.Fatal(err)
	}
	calls, micros = map[string]int{}, map[string]int{}
	for name, line := range info["Commandstats"] {
		// The rest is this test's own, or routing's look at the topology.
		name, _, _ = strings.Cut(strings.TrimPrefix(name, "cmdstat_"), "|")
		if slices.Contains([]string{"config", "info", "cluster", "hello", "ping"}, name) {
			continue
		}
		var n, spent int
		if _, err := fmt.Sscanf(line, "calls=%d,usec=%d", &n, &spent); err != nil {
			f.t.Fatal(err)
		}
		calls[name], micros[name] = n, spent
	}
	return calls, micros
}

func set(key, value string) store.Op {
	return store.Op{Verb: store.Set, Key: []byte(key), Value: []byte(value)}
}

func on(key string, verb store.Verb, options store.Option) store.Op {
	return store.Op{Verb: verb, Key: []byte(key), Options: options}
}

func get(key string) store.Op { return on(key, store.Get, store.WantValue) }

// reads are a read of key by each method: HMGET, a transaction, the script,
// and HMGET without the CAS.
func reads(key string) []store.Op {
	return []store.Op{
		get(key),
		on(key, store.Get, store.WantValue|store.WantTTL),
		on(key, store.Get, store.WantValue|store.WantAccess),
		on(key, store.Get, store.WantValue|store.IgnoreCAS),
	}
}
