package redis_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"syscall"
	"testing"
	"time"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

func TestOutOfMemory(t *testing.T) {
	f := start(t)
	old := set("key", "1")
	old.TTL = 5000
	f.expect(store.OK, old)
	before := f.hash("rc:key")
	f.command("CONFIG", "SET", "maxmemory", "1")

	appendOp := set("key", "2")
	appendOp.Mode = store.Append
	for _, f.terms.Encoding = range []store.Encoding{store.Hex, store.Raw} {
		for _, op := range []store.Op{
			set("key", "2"), set("new", "2"), appendOp, on("key", store.Arithmetic, store.WithTTL), on("new", store.Get, store.WithVivify),
		} {
			if err := f.expect(store.Failed, op).Err; !errors.Is(err, store.ErrOutOfMemory) {
				t.Errorf("got %v", err)
			}
		}
	}
	if after := f.hash("rc:key"); !maps.Equal(after, before) || len(f.hash("rc:new")) != 0 {
		t.Fatalf("refused writes turned %q into %q, and made %q", before, after, f.hash("rc:new"))
	}
	if res := f.expect(store.OK, reads("key")[1]); res.TTL < 4900 {
		t.Fatalf("refused writes left a TTL of %d", res.TTL)
	}

	for _, op := range append(reads("key"),
		on("key", store.Get, store.WithTTL), on("key", store.Delete, store.Invalidate), on("key", store.Get, store.Leases),
		on("key", store.Delete, store.DropValue), on("key", store.Delete, 0)) {
		f.expect(store.OK, op)
	}
	f.expect(store.NotFound, get("key"))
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
	cluster := harness.StartCluster(t, 2)
	// The keys rc:{b}… are on the first master, and rc:{a}… on the second.
	from, to := cluster.Masters[0], cluster.Masters[1]
	slot := from.Client.ClusterKeySlot(t.Context(), "{b}").Val()

	t.Run("a silent shard leaves time for the rounds of another", func(t *testing.T) {
		f := open(t, cluster.URL())
		f.expect(store.OK, set("{a}", "old"))
		from.Signal(syscall.SIGSTOP)
		defer from.Signal(syscall.SIGCONT)
		f.terms.Timeout = time.Second
		harness.Eventually(t, "the healthy shard's keys to be served", func() error {
			ops := f.do(get("{b}"), get("{a}"), set("{a}", "new"), get("{a}"))
			if !errors.Is(ops[0].Result.Err, store.ErrUnavailable) || string(ops[3].Result.Value) != "new" {
				return fmt.Errorf("got %+v", ops)
			}
			return nil
		})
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
		flushed := make(chan error)
		go func() { flushed <- f.store.Flush(t.Context(), "") }()
		setSlot(to, "NODE", to)
		setSlot(from, "NODE", to)
		if err := <-flushed; err != nil {
			t.Logf("the flush gave up before the migration ended: %v", err)
			harness.Eventually(t, "a flush", func() error { return f.store.Flush(t.Context(), "") })
		}
		for _, key := range keys {
			f.expect(store.NotFound, get(key))
		}
	})
}
