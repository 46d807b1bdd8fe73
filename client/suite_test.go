package client_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// TestSuite holds the client to one behaviour on every kind of server.
func TestSuite(t *testing.T) {
	servers := map[string]func(*testing.T) []string{
		"memcached": func(t *testing.T) []string { return []string{harness.StartMemcached(t).Addr} },
		"two memcached": func(t *testing.T) []string {
			return []string{harness.StartMemcached(t).Addr, harness.StartMemcached(t).Addr}
		},
		"gateway": func(t *testing.T) []string {
			return []string{startNode(t, memoryStore(t), harness.Addr(t), nil).addr}
		},
		"two gateways on Redis": func(t *testing.T) []string {
			s := redisStore(t)
			return []string{startNode(t, s, harness.Addr(t), nil).addr, startNode(t, s, harness.Addr(t), nil).addr}
		},
	}
	suite := map[string]func(*testing.T, *client.Client){
		"storing": testStoring, "compare and swap": testCompareAndSwap, "lifetimes": testLifetimes,
		"counters": testCounters, "keys": testKeys, "batch": testBatch, "large batch": testLargeBatch,
		"concurrent calls": testConcurrentCalls, "one fill": testOneFill, "failed fill": testFailedFill,
		"abandoned fill": testAbandonedFill, "overtaken fill": testOvertakenFill, "refill": testRefill,
	}
	for name, start := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			addrs := start(t)
			for name, test := range suite {
				t.Run(name, func(t *testing.T) { test(t, connectTo(t, addrs...)) })
			}
		})
	}
}

func testStoring(t *testing.T, c *client.Client) {
	ctx, item := t.Context(), client.Item{Key: "item", Value: []byte("a\r\nEN\r\n\x00"), Flags: math.MaxUint32}
	wantMiss(t, c, "item")
	wantError(t, c.Replace(ctx, item), client.ErrNotStored)
	wantError(t, c.Append(ctx, "item", nil), client.ErrNotStored)
	wantError(t, c.Delete(ctx, "item"), client.ErrNotFound)
	_, err := c.Inspect(ctx, "item")
	wantError(t, err, client.ErrNotFound)

	must.Succeed(t, c.Add(ctx, item))
	wantError(t, c.Add(ctx, item), client.ErrNotStored)
	must.Succeed(t, c.Append(ctx, "item", []byte(">")))
	must.Succeed(t, c.Prepend(ctx, "item", []byte("<")))
	got := wantValue(t, c, "item", "<a\r\nEN\r\n\x00>")
	if got.Flags != item.Flags || got.TTL != 0 || got.CAS == 0 || got.Stale {
		t.Errorf("got %+v", got)
	}
	if fields, err := c.Inspect(ctx, "item"); err != nil || fields["cas"] != strconv.FormatUint(got.CAS, 10) || fields["exp"] != "-1" {
		t.Errorf("Inspect = %v, %v; want the CAS %d and no expiry", fields, err, got.CAS)
	}

	must.Succeed(t, c.Replace(ctx, client.Item{Key: "item"}))
	wantValue(t, c, "item", "")
	must.Succeed(t, c.Delete(ctx, "item"))
	wantError(t, c.Set(ctx, client.Item{Key: "item", Value: make([]byte, 2<<20)}), client.ErrRefused)
	wantMiss(t, c, "item")
}

func testCompareAndSwap(t *testing.T, c *client.Client) {
	ctx := t.Context()
	set(t, c, "cas", "old")
	item := wantValue(t, c, "cas", "old")
	item.Value = []byte("new")
	must.Succeed(t, c.CompareAndSwap(ctx, item))
	wantError(t, c.CompareAndSwap(ctx, item), client.ErrConflict)
	wantError(t, c.Do(ctx, []client.Op{{Verb: client.Delete, Key: "cas", CAS: item.CAS}})[0].Err, client.ErrConflict)
	if c.CompareAndSwap(ctx, client.Item{Key: "cas"}) == nil {
		t.Error("an item without a CAS was swapped in")
	}
	wantValue(t, c, "cas", "new")
	must.Succeed(t, c.Set(ctx, item))
	must.Succeed(t, c.Delete(ctx, "cas"))
	wantError(t, c.CompareAndSwap(ctx, item), client.ErrNotFound)
}

func testLifetimes(t *testing.T, c *client.Client) {
	const day = 24 * time.Hour
	ctx := t.Context()
	near := func(got, want time.Duration) {
		t.Helper()
		if (got - want).Abs() > harness.Patience {
			t.Errorf("the TTL is %v, want about %v", got, want)
		}
	}
	for _, ttl := range []time.Duration{time.Hour, 30 * day, 30*day + time.Second, 400 * day} {
		must.Succeed(t, c.Set(ctx, client.Item{Key: "ttl", TTL: ttl}))
		near(wantValue(t, c, "ttl", "").TTL, ttl)
	}
	item, err := c.GetAndTouch(ctx, "ttl", day)
	must.Succeed(t, err)
	near(item.TTL, day)
	must.Succeed(t, c.Touch(ctx, "ttl", 0))
	near(wantValue(t, c, "ttl", "").TTL, 0)
	wantError(t, c.Touch(ctx, "no ttl", day), client.ErrNotFound)

	must.Succeed(t, c.Set(ctx, client.Item{Key: "ttl", TTL: math.MaxInt64}))
	wantValue(t, c, "ttl", "")
	must.Succeed(t, c.Set(ctx, client.Item{Key: "ttl", TTL: -time.Millisecond}))
	wantMiss(t, c, "ttl")
}

func testCounters(t *testing.T, c *client.Client) {
	ctx := t.Context()
	_, err := c.Increment(ctx, "count", 1)
	wantError(t, err, client.ErrNotFound)
	create := client.Op{Verb: client.Increment, Key: "count", Delta: 5, Create: true, Initial: math.MaxUint64 - 5}
	for i, r := range c.Do(ctx, []client.Op{create, create}) {
		if want := create.Initial + 5*uint64(i); r.Err != nil || r.Number != want {
			t.Errorf("step %d gave %d, %v; want %d", i, r.Number, r.Err, want)
		}
	}
	if n, err := c.Increment(ctx, "count", 8); n != 7 || err != nil {
		t.Errorf("wrapping gave %d, %v", n, err)
	}
	if n, err := c.Decrement(ctx, "count", 9); n != 0 || err != nil {
		t.Errorf("passing zero gave %d, %v", n, err)
	}
	set(t, c, "count", "many")
	_, err = c.Increment(ctx, "count", 1)
	wantError(t, err, client.ErrRefused)
}

func testKeys(t *testing.T, c *client.Client) {
	keys := []string{"k\r\nflush_all\r\n", "ключ", strings.Repeat("\xff", 250), strings.Repeat(" ", 186)}
	for b := range 256 {
		keys = append(keys, string([]byte{byte(b)}), string([]byte{'k', byte(b)}))
	}
	var ops []client.Op
	for _, key := range keys {
		ops = append(ops, client.Op{Verb: client.Set, Key: key, Value: []byte(key)})
	}
	for _, r := range c.Do(t.Context(), ops) {
		must.Succeed(t, r.Err)
	}
	items, err := c.GetMulti(t.Context(), append(keys, "never set")...)
	if err != nil || len(items) != len(keys) {
		t.Fatalf("got %d of %d items, %v", len(items), len(keys), err)
	}
	for key, item := range items {
		if string(item.Value) != key {
			t.Errorf("the key %q has the value of %q", key, item.Value)
		}
	}
	for _, key := range []string{"", strings.Repeat("k", 251), strings.Repeat(" ", 187)} {
		wantError(t, c.Set(t.Context(), client.Item{Key: key, Value: []byte("flush_all")}), client.ErrInvalidKey)
	}
	if items, err = c.GetMulti(t.Context(), "", "ключ"); len(items) != 1 {
		t.Errorf("a bad key cost the good one: %v", items)
	}
	wantError(t, err, client.ErrInvalidKey)
}

func testBatch(t *testing.T, c *client.Client) {
	results := c.Do(t.Context(), []client.Op{
		{Verb: client.Set, Key: "batch", Value: []byte("x")},
		{Verb: client.Increment, Key: "batch", Delta: 1},
		{Verb: client.Set, Key: "batch big", Value: bytes.Repeat([]byte("md batch\r\n"), 200_000)},
		{Verb: client.Get},
		{Verb: client.Append, Key: "batch", Value: []byte("y")},
		{Verb: client.Get, Key: "batch"},
		{Key: "batch"},
	})
	for i, want := range []error{nil, client.ErrRefused, client.ErrRefused, client.ErrInvalidKey, nil, nil} {
		wantError(t, results[i].Err, want)
	}
	if got := results[5].Item; string(got.Value) != "xy" || got.CAS != results[4].Item.CAS || results[6].Err == nil {
		t.Errorf("got %+v", results[4:])
	}
}

// testLargeBatch fills the socket's buffers in both directions at once.
func testLargeBatch(t *testing.T, c *client.Client) {
	var ops []client.Op
	for i := range 200 {
		key, value := fmt.Sprint("large", i%8), bytes.Repeat([]byte{byte(i)}, 128<<10)
		ops = append(ops, client.Op{Verb: client.Set, Key: key, Value: value}, client.Op{Verb: client.Get, Key: key})
	}
	for i, r := range c.Do(t.Context(), ops) {
		if r.Err != nil || i%2 == 1 && !bytes.Equal(r.Item.Value, ops[i-1].Value) {
			t.Fatalf("operation %d gave %d bytes, %v", i, len(r.Item.Value), r.Err)
		}
	}
}

func testConcurrentCalls(t *testing.T, c *client.Client) {
	set(t, c, "shared", "0")
	var wg sync.WaitGroup
	for range 40 {
		wg.Go(func() {
			for range 10 {
				if _, err := c.Increment(context.Background(), "shared", 1); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantValue(t, c, "shared", "400")
}
