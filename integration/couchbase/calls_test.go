//go:build clients

package couchbase_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/internal/testkit/must"
	"github.com/redcouch/redcouch/internal/testkit/packet"
)

// errOf keeps the error of an SDK call.
func errOf[T any](_ T, err error) error { return err }

func fails(t *testing.T, want, got error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func holds[T comparable](t *testing.T, items *gocb.Collection, key string, want T) *gocb.GetResult {
	t.Helper()
	item, err := items.Get(key, &gocb.GetOptions{Transcoder: gocb.NewLegacyTranscoder()})
	must.Succeed(t, err)
	contains(t, item, want)
	return item
}

func contains[T comparable](t *testing.T, item *gocb.GetResult, want T) {
	t.Helper()
	var got T
	must.Succeed(t, item.Content(&got))
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

type product struct {
	Name  string
	Price int
}

var tea, coffee = product{"tea", 3}, product{"coffee", 4}

func (c *cluster) calls(t *testing.T) {
	sdk := c.connect(t, "app", password)
	must.Succeed(t, sdk.WaitUntilReady(harness.Patience, nil))
	items := open(t, sdk, "shop").DefaultCollection()

	t.Run("insert, replace, upsert and remove", func(t *testing.T) {
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Get("p", nil)))
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Replace("p", tea, nil)))
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Remove("p", nil)))
		inserted, err := items.Insert("p", tea, nil)
		must.Succeed(t, err)
		fails(t, gocb.ErrDocumentExists, errOf(items.Insert("p", coffee, nil)))
		if cas := holds(t, items, "p", tea).Cas(); cas != inserted.Cas() {
			t.Errorf("insert gave the CAS %d, and get %d", inserted.Cas(), cas)
		}

		must.Succeed(t, errOf(items.Replace("p", coffee, &gocb.ReplaceOptions{Cas: inserted.Cas()})))
		fails(t, gocb.ErrCasMismatch, errOf(items.Replace("p", tea, &gocb.ReplaceOptions{Cas: inserted.Cas()})))
		fails(t, gocb.ErrCasMismatch, errOf(items.Remove("p", &gocb.RemoveOptions{Cas: inserted.Cas()})))
		holds(t, items, "p", coffee)

		upserted, err := items.Upsert("p", tea, nil)
		must.Succeed(t, err)
		removed, err := items.Remove("p", &gocb.RemoveOptions{Cas: upserted.Cas()})
		must.Succeed(t, err)
		if removed.Cas() <= upserted.Cas() {
			t.Errorf("remove gave the CAS %d after %d", removed.Cas(), upserted.Cas())
		}
	})

	t.Run("expiry", func(t *testing.T) {
		expires := func(in time.Duration) {
			t.Helper()
			item, err := items.Get("e", &gocb.GetOptions{WithExpiry: true})
			must.Succeed(t, err)
			contains(t, item, tea)
			if at := item.ExpiryTime(); at.IsZero() != (in == 0) || in > 0 && (time.Until(at)-in).Abs() > 10*time.Minute {
				t.Errorf("expires at %v, want in %v", at, in)
			}
		}
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Get("e", &gocb.GetOptions{WithExpiry: true})))
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Touch("e", time.Hour, nil)))
		fails(t, gocb.ErrDocumentNotFound, errOf(items.GetAndTouch("e", time.Hour, nil)))
		must.Succeed(t, errOf(items.Upsert("e", tea, &gocb.UpsertOptions{Expiry: time.Hour})))
		expires(time.Hour)
		must.Succeed(t, errOf(items.Touch("e", 90*24*time.Hour, nil)))
		expires(90 * 24 * time.Hour)
		item, err := items.GetAndTouch("e", 0, nil)
		must.Succeed(t, err)
		contains(t, item, tea)
		expires(0)

		must.Succeed(t, errOf(items.Remove("e", nil)))
		must.Succeed(t, errOf(items.Upsert("e", coffee, &gocb.UpsertOptions{PreserveExpiry: true, Expiry: time.Hour})))
		must.Succeed(t, errOf(items.Upsert("e", tea, &gocb.UpsertOptions{PreserveExpiry: true, Expiry: 5 * time.Hour})))
		expires(time.Hour)
		must.Succeed(t, errOf(items.Replace("e", tea, &gocb.ReplaceOptions{PreserveExpiry: true})))
		expires(time.Hour)
		must.Succeed(t, errOf(items.Replace("e", tea, nil)))
		expires(0)
	})

	t.Run("exists", func(t *testing.T) {
		before, err := items.Exists("x", nil)
		must.Succeed(t, err)
		written, err := items.Insert("x", tea, nil)
		must.Succeed(t, err)
		after, err := items.Exists("x", nil)
		must.Succeed(t, err)
		if before.Exists() || !after.Exists() || after.Cas() != written.Cas() {
			t.Errorf("before %+v, after %+v", before, after)
		}
	})

	t.Run("counters", func(t *testing.T) {
		counts := func(want uint64) func(*gocb.CounterResult, error) {
			return func(got *gocb.CounterResult, err error) {
				t.Helper()
				if must.Succeed(t, err); got.Content() != want {
					t.Errorf("got %d, want %d", got.Content(), want)
				}
			}
		}
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Binary().Increment("n", &gocb.IncrementOptions{Initial: -1, Delta: 1})))
		counts(10)(items.Binary().Increment("n", &gocb.IncrementOptions{Initial: 10, Delta: 5}))
		counts(15)(items.Binary().Increment("n", &gocb.IncrementOptions{Initial: 10, Delta: 5}))
		counts(8)(items.Binary().Decrement("n", &gocb.DecrementOptions{Delta: 7}))
		holds(t, items, "n", 8)
		conn := dialBinary(t, c.gateways[0])
		conn.Expect(0, P{Opcode: packet.SelectBucket, Key: "shop"})
		if got := conn.Expect(0, P{Opcode: packet.Get, Key: "n"}).Value; got != "8" {
			t.Errorf("a counter that shrank from 15 reads back as %q", got)
		}
		counts(0)(items.Binary().Decrement("n", &gocb.DecrementOptions{Delta: 100}))
		must.Succeed(t, errOf(items.Upsert("n", tea, nil)))
		fails(t, gocb.ErrDeltaInvalid, errOf(items.Binary().Increment("n", &gocb.IncrementOptions{Delta: 1})))
	})

	t.Run("append and prepend", func(t *testing.T) {
		fails(t, gocb.ErrDocumentNotFound, errOf(items.Binary().Append("s", []byte("c"), nil)))
		first, err := items.Upsert("s", "b", &gocb.UpsertOptions{Transcoder: gocb.NewRawStringTranscoder()})
		must.Succeed(t, err)
		must.Succeed(t, errOf(items.Binary().Append("s", []byte("c"), &gocb.AppendOptions{Cas: first.Cas()})))
		fails(t, gocb.ErrCasMismatch, errOf(items.Binary().Prepend("s", []byte("x"), &gocb.PrependOptions{Cas: first.Cas()})))
		must.Succeed(t, errOf(items.Binary().Prepend("s", []byte("a"), nil)))
		holds(t, items, "s", "abc")
	})

	t.Run("a value too large keeps the old one", func(t *testing.T) {
		must.Succeed(t, errOf(items.Upsert("big", tea, nil)))
		raw := &gocb.UpsertOptions{Transcoder: gocb.NewRawBinaryTranscoder()}
		fails(t, gocb.ErrValueTooLarge, errOf(items.Upsert("big", make([]byte, 20<<20+1), raw)))
		holds(t, items, "big", tea)
	})

	t.Run("a bucket is a namespace", func(t *testing.T) {
		must.Succeed(t, errOf(items.Upsert("where", "shop", nil)))
		other := open(t, sdk, "default").DefaultCollection()
		fails(t, gocb.ErrDocumentNotFound, errOf(other.Get("where", nil)))
		must.Succeed(t, errOf(other.Upsert("where", "default", nil)))
		holds(t, items, "where", "shop")
		if got := text(t, c.gateways[1], true, "mg where v\r\n"); got != "VA 9\r\n\"default\"\r\n" {
			t.Errorf("a meta client got %q", got)
		}
	})
}

// noRetry shows an error that the SDK would hide behind retries until its timeout.
type noRetry struct{}

func (noRetry) RetryAfter(gocb.RetryRequest, gocb.RetryReason) gocb.RetryAction {
	return &gocb.NoRetryRetryAction{}
}

func (c *cluster) locks(t *testing.T) {
	items := open(t, c.connect(t, "app", password), "default").DefaultCollection()
	fails(t, gocb.ErrDocumentNotFound, errOf(items.GetAndLock("l", time.Second, nil)))
	written, err := items.Upsert("l", 1, nil)
	must.Succeed(t, err)
	fails(t, gocb.ErrDocumentNotLocked, items.Unlock("l", written.Cas(), nil))

	lock, err := items.GetAndLock("l", 30*time.Second, nil)
	must.Succeed(t, err)
	contains(t, lock, 1)
	if seen := holds(t, items, "l", 1).Cas(); lock.Cas() == written.Cas() || seen != math.MaxUint64 {
		t.Errorf("CAS %d before the lock, %d of the lock, %d for a reader", written.Cas(), lock.Cas(), seen)
	}
	fails(t, gocb.ErrDocumentLocked, errOf(items.GetAndLock("l", time.Second, &gocb.GetAndLockOptions{RetryStrategy: noRetry{}})))
	fails(t, gocb.ErrDocumentLocked, errOf(items.Upsert("l", 2, &gocb.UpsertOptions{RetryStrategy: noRetry{}})))
	fails(t, gocb.ErrDocumentLocked, errOf(items.Remove("l", &gocb.RemoveOptions{RetryStrategy: noRetry{}})))
	fails(t, gocb.ErrCasMismatch, items.Unlock("l", written.Cas(), nil))

	for _, g := range c.gateways {
		conn := dialBinary(t, g)
		conn.Expect(2, P{Opcode: packet.Set, Key: "l", Extras: packet.Item(0, 0), Value: "2"})
		conn.Expect(2, P{Opcode: packet.Set, Key: "l", Extras: packet.Item(0, 0), Value: "2", CAS: math.MaxUint64})
		conn.Expect(2, P{Opcode: packet.Incr, Key: "l", Extras: packet.Count(1, 0, 0)})
		for _, write := range []string{
			"set l 0 0 1\r\n2\r\n", "append l 0 0 1\r\n2\r\n", "delete l\r\n", "incr l 1\r\n", "touch l 1\r\n",
			"ms l 1\r\n2\r\n", "md l\r\n", "ma l\r\n", "mg l T1\r\n",
		} {
			if got := text(t, g, true, write); got != "SERVER_ERROR item is locked\r\n" {
				t.Errorf("%q got %q", write, got)
			}
		}
		for _, read := range []string{"gets l\r\n", "mg l c\r\n"} {
			if got := text(t, g, true, read); !strings.Contains(got, "18446744073709551615") {
				t.Errorf("%q got %q", read, got)
			}
		}
	}
	holds(t, items, "l", 1)

	// A lock ends by an unlock, by a write with its CAS, or with time.
	must.Succeed(t, items.Unlock("l", lock.Cas(), nil))
	lock, err = items.GetAndLock("l", 30*time.Second, &gocb.GetAndLockOptions{RetryStrategy: noRetry{}})
	must.Succeed(t, err)
	dialBinary(t, c.gateways[2]).Expect(0, P{Opcode: packet.Set, Key: "l", Extras: packet.Item(0, 0), Value: "3", CAS: uint64(lock.Cas())})
	must.Succeed(t, errOf(items.GetAndLock("l", time.Second, &gocb.GetAndLockOptions{RetryStrategy: noRetry{}})))
	must.Succeed(t, errOf(items.Upsert("l", 4, nil)))
	holds(t, items, "l", 4)
}
