package redis_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Each store runs in a bubble whose clock is a minute ahead of Redis's, or a
// minute behind it.
func TestGatewayClocksDoNotMatter(t *testing.T) {
	f := start(t)
	write, replace, incr := set("key", "1"), set("key", "1"), on("key", store.Arithmetic, 0)
	write.TTL, replace.TTL, replace.Mode = 5000, 5000, store.Replace
	var last uint64
	skew := time.Minute
	for _, op := range []store.Op{write, write, on("key", store.Delete, 0), write, incr, replace, on("key", store.Lock, 0)} {
		op.LockFor = 30 * time.Second
		wall := time.Now()
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Until(wall.Add(skew)))
			skewed := open(t, f.URL())
			skewed.store.StopRenewing("")
			res := skewed.expect(store.OK, op)
			if res.CAS <= last {
				t.Errorf("with a skew of %v, CAS %d follows %d", skew, res.CAS, last)
			}
			last = res.CAS
		})
		skew = -skew

		if op.Verb == store.Set {
			age := 5000*time.Second - f.Client.PTTL(t.Context(), "rc:key").Val()
			if age < 0 || age > time.Since(wall)+time.Millisecond {
				t.Errorf("the expiry counts from %v ago, and the write began %v ago", age, time.Since(wall))
			}
		}
	}
}

// After a failover or a resharding, the new master's clock may be behind.
func TestCASGrowsWhenTheItemIsAheadOfRedis(t *testing.T) {
	f := start(t)
	last := uint64(time.Now().Add(time.Hour).UnixMicro())
	f.command("HSET", "rc:key", "d", "1", "c", last)
	for _, op := range []store.Op{set("key", "1"), set("key", "2"), on("key", store.Arithmetic, 0)} {
		if cas := f.expect(store.OK, op).CAS; cas != last+1 {
			t.Fatalf("CAS %d follows %d", cas, last)
		}
		last++
	}
}

func TestCASIsNotReusedAfterARedisClientsWrite(t *testing.T) {
	f := start(t)
	last := f.expect(store.OK, set("key", "a")).CAS
	for _, fields := range []map[string]string{{"d": "b"}, {"d": "b", "c": "7"}, {"d": "b", "c": "zzzzzzzzzzzzzzzz"}} {
		f.setHash("rc:key", fields)
		cas := f.expect(store.OK, set("key", "c")).CAS
		if cas <= last {
			t.Fatalf("after %v, CAS %d follows %d", fields, cas, last)
		}
		last = cas
	}
}

// Redis 7.2 and later stop the clock in a transaction, so this would repeat a CAS there.
func TestWriteAfterARemovalIsInAnotherTransaction(t *testing.T) {
	f, expired := start(t), set("k", "v")
	expired.TTL = -1
	f.do(set("k", "v"), expired) // Redis learns the script.
	for _, removal := range []store.Op{on("k", store.Delete, 0), expired} {
		if calls, _ := f.commands(func() { f.do(set("k", "1"), set("k", "2"), removal, set("k", "3"), set("k", "4")) }); calls["exec"] != 2 {
			t.Errorf("want two transactions, got %v", calls)
		}
	}
}
