package protocol

import (
	"errors"
	"fmt"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/redcouch/redcouch/internal/testkit/harness"
)

func TestGomemcacheOnRedisCluster(t *testing.T) {
	c := memcache.New(startGateway(t, openRedis(t, rawCluster())), startGateway(t, openRedis(t, rawCluster())))
	c.Timeout = harness.Patience
	defer c.Close()
	expect := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	item := func(key, value string) *memcache.Item {
		return &memcache.Item{Key: key, Value: []byte(value), Flags: 7}
	}
	expect(c.Ping(), nil)
	expect(c.FlushAll(), nil)

	var keys []string
	for i := range 300 {
		keys = append(keys, fmt.Sprint("key:", i))
		expect(c.Set(item(keys[i], keys[i])), nil)
	}
	items, err := c.GetMulti(append(keys, "absent"))
	expect(err, nil)
	for _, key := range keys {
		if it := items[key]; it == nil || string(it.Value) != key || it.Flags != 7 || len(items) != len(keys) {
			t.Fatalf("%s is %+v, among %d items", key, it, len(items))
		}
	}
	for _, master := range rawCluster().Masters {
		if keys, err := master.Client.Keys(t.Context(), "rc:*").Result(); len(keys) == 0 {
			t.Errorf("no key landed on %s (%v)", master.Addr, err)
		}
	}

	expect(c.Replace(item("n", "0")), memcache.ErrNotStored)
	expect(c.Add(item("n", "2")), nil)
	expect(c.Add(item("n", "0")), memcache.ErrNotStored)
	expect(c.Append(item("n", "3")), nil)
	expect(c.Prepend(item("n", "1")), nil)
	if n, err := c.Increment("n", 7); n != 130 {
		t.Fatalf("incr gave %d, %v", n, err)
	}
	if n, err := c.Decrement("n", 200); n != 0 || err != nil {
		t.Fatalf("decr gave %d, %v", n, err)
	}
	it, err := c.Get("n")
	expect(err, nil)
	expect(c.CompareAndSwap(it), nil)
	expect(c.CompareAndSwap(it), memcache.ErrCASConflict)
	expect(c.Touch("n", 500), nil)
	expect(c.Delete("n"), nil)
	expect(c.Delete("n"), memcache.ErrCacheMiss)
	expect(c.FlushAll(), nil)
	_, err = c.Get(keys[0])
	expect(err, memcache.ErrCacheMiss)
}
