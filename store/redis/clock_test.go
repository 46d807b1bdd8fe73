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
			res := open(t, f.URL()).expect(store.OK, op)
			if res.CAS <= last {
				t.Errorf("with a skew of %v, CAS %d follows %d", skew, res.CAS, last)
			}
			last = res.CAS
		})
		skew = -skew

		if op.Verb == store.Set {
			expires := f.Client.PExpireTime(t.Context(), "rc:key").Val().Milliseconds() - 5000*1000
			if expires < wall.UnixMilli() || expires > time.Now().UnixMilli() {
				t.Errorf("the expiry counts from %v after the write began", time.UnixMilli(expires).Sub(wall))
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
