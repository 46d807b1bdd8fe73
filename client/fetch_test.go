package client_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redcouch/redcouch/client"
	"github.com/redcouch/redcouch/internal/testkit/gatewaytest"
	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
)

// longLease outlasts any test, so that only a release can end it.
var longLease = client.FetchOptions{TTL: time.Hour, Flags: 7, Lease: time.Hour}

// fetch checks that a Fetch gives want. If fill is nil, it must not be needed.
func fetch(t *testing.T, c *client.Client, key string, options client.FetchOptions, want string, fill func()) client.Item {
	t.Helper()
	filled := false
	item, err := c.Fetch(t.Context(), key, options, func(context.Context) ([]byte, error) {
		if filled = true; fill != nil {
			fill()
		}
		return []byte(want), nil
	})
	if err != nil || string(item.Value) != want || filled != (fill != nil) {
		t.Fatalf("Fetch(%q) = %q, %v, with a fill: %v; want %q", key, item.Value, err, filled, want)
	}
	return item
}

func testOneFill(t *testing.T, c *client.Client) {
	var fills atomic.Int32
	var started, done sync.WaitGroup
	started.Add(50)
	for range 50 {
		done.Go(func() {
			started.Done()
			item, err := c.Fetch(t.Context(), "one fill", longLease, func(ctx context.Context) ([]byte, error) {
				fills.Add(1)
				started.Wait()
				if _, err := c.Get(ctx, "one fill"); !errors.Is(err, client.ErrNotFound) {
					t.Errorf("Get took the placeholder for an item: %v", err)
				}
				return []byte("filled"), nil
			})
			if err != nil || string(item.Value) != "filled" || item.Flags != 7 {
				t.Errorf("got %+v, %v", item, err)
			}
		})
	}
	done.Wait()
	if fills.Load() != 1 {
		t.Errorf("%d callers filled the item", fills.Load())
	}
	fetch(t, c, "empty fill", longLease, "", func() {})
	fetch(t, c, "empty fill", longLease, "", nil)
}

func testFailedFill(t *testing.T, c *client.Client) {
	failure := errors.New("no database")
	fail := func() {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		_, err := c.Fetch(ctx, "failed", longLease, func(context.Context) ([]byte, error) {
			cancel()
			return nil, failure
		})
		wantError(t, err, failure)
	}
	fail()
	func() {
		defer func() { _ = recover() }()
		fetch(t, c, "failed", longLease, "", func() { panic(failure) })
	}()
	item, err := c.Fetch(t.Context(), "failed", longLease, func(context.Context) ([]byte, error) { return make([]byte, 2<<20), nil })
	if wantError(t, err, client.ErrRefused); len(item.Value) != 2<<20 {
		t.Error("a value that could not be stored was not returned")
	}
	fetch(t, c, "failed", longLease, "first", func() {})

	must.Succeed(t, c.Invalidate(t.Context(), "failed", time.Hour))
	fail()
	wantValue(t, c, "failed", "first")
	fetch(t, c, "failed", longLease, "second", func() {})
}

func testAbandonedFill(t *testing.T, c *client.Client) {
	fetch(t, c, "abandoned", client.FetchOptions{Lease: time.Second}, "late", func() {
		fetch(t, c, "abandoned", longLease, "taken over", func() {})
	})
	wantValue(t, c, "abandoned", "taken over")

	fetch(t, c, "awaited", longLease, "slow", func() {
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
		defer cancel()
		_, err := c.Fetch(ctx, "awaited", longLease, nil)
		wantError(t, err, context.DeadlineExceeded)
	})
}

func testOvertakenFill(t *testing.T, c *client.Client) {
	fetch(t, c, "overtaken", longLease, "outdated", func() { must.Succeed(t, c.Delete(t.Context(), "overtaken")) })
	wantMiss(t, c, "overtaken")
	fetch(t, c, "overtaken", longLease, "outdated", func() { must.Succeed(t, c.Invalidate(t.Context(), "overtaken", time.Hour)) })
	wantMiss(t, c, "overtaken")
	fetch(t, c, "overtaken", longLease, "outdated", func() { set(t, c, "overtaken", "newer") })
	wantValue(t, c, "overtaken", "newer")
}

func testRefill(t *testing.T, c *client.Client) {
	fetch(t, c, "refill", longLease, "first", func() {})
	must.Succeed(t, c.Invalidate(t.Context(), "refill", time.Hour))
	if !wantValue(t, c, "refill", "first").Stale {
		t.Error("an invalidated item is not stale")
	}
	// The Get above must have left the lease for this.
	fetch(t, c, "refill", longLease, "second", func() {
		if !fetch(t, c, "refill", longLease, "first", nil).Stale {
			t.Error("the old value is not marked stale")
		}
	})

	early := client.FetchOptions{TTL: 24 * time.Hour, Refresh: 2 * time.Hour}
	fetch(t, c, "refill", early, "third", func() { fetch(t, c, "refill", early, "second", nil) })
	fetch(t, c, "refill", early, "third", nil)
}

func TestFetchTakesOverALeaseThatWasLost(t *testing.T) {
	t.Parallel()
	for name, addr := range map[string]string{
		"gateway": startNode(t, memoryStore(t), harness.Addr(t), nil).addr, "memcached": harness.StartMemcached(t).Addr,
	} {
		c := connectTo(t, addr)
		set(t, c, "k", "old")
		must.Succeed(t, c.Invalidate(t.Context(), "k", 0))
		// This is all that the server sees of a Get that is cut off.
		gatewaytest.Dial(t, addr).Expect("mg k\r\n", "HD X W\r\n")

		const lease = 50 * time.Millisecond
		fetch(t, c, "k", client.FetchOptions{Lease: lease}, "old", nil)
		time.Sleep(lease)
		t.Log(name, "has a lease that is older than the caller would hold one")
		fetch(t, c, "k", longLease, "old", nil)
		fetch(t, c, "k", client.FetchOptions{Lease: lease}, "new", func() {})
	}
}
