package redis_test

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestOutOfMemory(t *testing.T) {
	t.Parallel()
	f := start(t)
	for _, terms := range everyWay {
		f.terms.Encoding, f.terms.PlainWrites = terms.Encoding, terms.PlainWrites
		f.command("CONFIG", "SET", "maxmemory", "0")
		old := set("key", "1")
		old.TTL = 5000
		cas := f.expect(store.OK, old).CAS
		f.do(set("set", "1"), set("dated", "1"), set("run", "1"))
		f.command("CONFIG", "SET", "maxmemory", "1")
		refused := func(ops ...store.Op) {
			t.Helper()
			for _, op := range f.do(ops...) {
				if !errors.Is(op.Result.Err, store.ErrOutOfMemory) {
					t.Errorf("%+v: verb %d in mode %d on %s gave %+v", terms, op.Verb, op.Mode, op.Key, op.Result)
				}
			}
		}

		appending, replace, swap, keep, dated := set("key", "2"), set("key", "2"), set("key", "2"), set("key", "2"), set("dated", "2")
		appending.Mode, replace.Mode, swap.Options, swap.Compare, keep.Options = store.Append, store.Replace, store.WithCompare, cas, store.KeepOld
		dated.TTL = store.Expiry(time.Now().Unix() + 500)
		for _, op := range []store.Op{
			appending, replace, swap, keep, dated, set("set", "2"), set("new", "2"),
			on("key", store.Arithmetic, 0), on("key", store.Arithmetic, store.WithTTL), on("new", store.Get, store.WithVivify),
		} {
			refused(op)
		}
		refused(set("run", "2"), set("run", "3"), set("run", "4"))
		// As with memcached -M, only a set takes the old value with it.
		for _, key := range []string{"set", "dated", "run", "new"} {
			f.expect(store.NotFound, get(key))
		}
		if res := f.expect(store.OK, reads("key")[1]); string(res.Value) != "1" || res.CAS != cas || res.TTL < 4900 {
			t.Fatalf("%+v: refused writes left %+v", terms, res)
		}

		for _, op := range append(reads("key"),
			on("key", store.Get, store.WithTTL), on("key", store.Get, store.WithTTL|store.StatusOnly),
			on("key", store.Delete, store.Invalidate), on("key", store.Get, store.Leases),
			on("key", store.Delete, store.DropValue), on("key", store.Delete, store.StatusOnly)) {
			f.expect(store.OK, op)
		}
		f.expect(store.NotFound, get("key"))
	}
	if err := f.store.Flush(t.Context(), ""); err != nil {
		t.Fatal(err)
	}
}

func TestRedisDownThenUpThenStoreClosed(t *testing.T) {
	server := harness.StartRedis(t)
	server.Kill()
	f := open(t, server.URL())
	unavailable := func() {
		t.Helper()
		f.terms.Timeout = 100 * time.Millisecond
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, statsErr := f.store.Stats(ctx)
		errs := []error{statsErr, f.store.Flush(ctx, "")}
		for _, op := range f.do(get("key"), set("key", "a"), set("other", "a")) {
			errs = append(errs, op.Result.Err)
		}
		for i, err := range errs {
			if !errors.Is(err, store.ErrUnavailable) {
				t.Errorf("case %d: got %v", i, err)
			}
		}
	}
	unavailable()
	server.Start()
	f.terms.Timeout = harness.Patience
	f.expect(store.OK, set("key", "a"))
	if err := f.store.Close(); err != nil {
		t.Fatal(err)
	}
	unavailable()
}

func TestCluster(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 2, "--cluster-node-timeout", "600000")
	// The keys rc:{b}… are on the first master, and rc:{a}… on the second.
	from, to := cluster.Masters[0], cluster.Masters[1]
	slot := from.Client.ClusterKeySlot(t.Context(), "{b}").Val()

	t.Run("a silent shard leaves time for the rounds of another", func(t *testing.T) {
		f := open(t, cluster.URL())
		f.expect(store.OK, set("{a}", "old"))
		from.Signal(syscall.SIGSTOP)
		defer from.Signal(syscall.SIGCONT)
		f.terms.Timeout = 5 * time.Second
		ops := f.do(get("{b}"), get("{a}"), set("{a}", "new"), get("{a}"))
		if !errors.Is(ops[0].Result.Err, store.ErrUnavailable) || string(ops[3].Result.Value) != "new" {
			t.Errorf("got %+v", ops)
		}
	})

	t.Run("a migrating slot", func(t *testing.T) {
		f := open(t, cluster.URL())
		f.Redis = from
		keys := []string{"{b}stays", "{b}moves", "{b}string"}
		f.expect(store.OK, set(keys[0], "1"))
		f.expect(store.OK, set(keys[1], "1"))
		f.command("SET", "rc:"+keys[2], "no item")
		setSlot := func(node *harness.Redis, how string, peer *harness.Redis) {
			(&fixture{t: t, Redis: node}).command("CLUSTER", "SETSLOT", slot, how, cluster.ID(peer))
		}
		setSlot(to, "IMPORTING", from)
		setSlot(from, "MIGRATING", to)
		f.command("MIGRATE", "127.0.0.1", harness.Port(to.Addr), "rc:"+keys[1], 0, harness.Patience.Milliseconds())

		for _, key := range keys {
			ops := append([]store.Op{set(key, "2"), on(key, store.Delete, store.Invalidate)}, reads(key)...)
			for _, op := range append(ops, on(key, store.Delete, store.DropValue), on(key, store.Delete, 0), set(key, "3")) {
				f.expect(store.OK, op)
			}
		}

		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		if err := f.store.Flush(ctx, ""); !errors.Is(err, store.ErrUnavailable) {
			t.Fatalf("a flush in mid-migration returned %v", err)
		}
		setSlot(to, "NODE", to)
		setSlot(from, "NODE", to)
		cluster.WaitSettled()
		if err := f.store.Flush(t.Context(), ""); err != nil {
			t.Fatal(err)
		}
		for _, key := range keys {
			f.expect(store.NotFound, get(key))
		}
	})
}
