// Package suite holds every store to the same behaviour. Its own test runs it on
// the in-process store and on Redis. A store that wraps another calls Run too.
package suite

import (
	"crypto/rand"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/redcouch/redcouch/internal/testkit/harness"
	"github.com/redcouch/redcouch/store"
)

// Subject is a store to test. Nothing else may use it while Run does.
type Subject struct {
	Name  string
	Store store.Store
	// Terms are those of the tests' batches, but for the namespace and timeout.
	// If the encoding is Compact, the random batches also run while the encoding changes.
	Terms store.Terms
	// WholeSeconds says that its server takes only a number of seconds for an
	// expiry, so that an item with an absolute one may last a little longer.
	WholeSeconds bool
}

// tests is the suite.
var tests = []struct {
	name string
	run  func(*testing.T, targets)
}{
	{"KeysAreAnyBytes", testKeysAreAnyBytes},
	{"BadOperationsAreRefused", testBadOperationsAreRefused},
	{"TermsRefuseWhatOthersMightMiss", testTermsRefuseWhatOthersMightMiss},
	{"StoreKeepsNoReferenceToTheRequest", testStoreKeepsNoReferenceToTheRequest},
	{"FlushEmptiesOneNamespace", testFlushEmptiesOneNamespace},
	{"DelayedFlushIsACut", testDelayedFlushIsACut},
	{"ListingShowsOneNamespace", testListingShowsOneNamespace},
	{"ListingMeetsEveryItemThatStays", testListingMeetsEveryItemThatStays},
	{"TimePasses", testTimePasses},
	{"ExpiresAtIsTheUnixTimeGiven", testExpiresAtIsTheUnixTimeGiven},
	{"StatsCountItems", testStatsCountItems},
	{"ConcurrentClients", testConcurrentClients},
	{"CASGrowsAcrossDeletes", testCASGrowsAcrossDeletes},
	{"Cases", testCases},
	{"StoresAgreeOnRandomBatches", testStoresAgreeOnRandomBatches},
	{"DeferredOperationsHaveNoEffect", testDeferredOperationsHaveNoEffect},
	{"RepeatedLargeValueTakesRoomOnce", testRepeatedLargeValueTakesRoomOnce},
	{"RepeatedSmallValueTakesRoomEachTime", testRepeatedSmallValueTakesRoomEachTime},
}

// Run runs each test of the suite on each subject.
func Run(t *testing.T, subjects ...Subject) {
	var all targets
	for _, s := range subjects {
		all = append(all, target{s.Name, s.Store, store.Batch{Terms: s.Terms}, s.WholeSeconds, nil})
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) { test.run(t, all) })
	}
}

// target is a store under test, and the terms of a test's batches.
type target struct {
	name  string
	store store.Store
	terms store.Batch

	wholeSeconds bool
	locking      *atomic.Bool // the namespace has met a lock
}

// expiresAt reports whether got is the absolute expiry that was given.
func (s target) expiresAt(got int64, given store.Expiry) bool {
	// Rounding up adds up to a second, and the way to the server a little more.
	return got == int64(given) || s.wholeSeconds && got > int64(given) && got <= int64(given)+2
}

type targets []target

// each runs test on every target, in a namespace of its own.
func (all targets) each(t *testing.T, test func(*testing.T, target)) {
	t.Helper()
	for _, s := range all {
		t.Run(s.name, func(t *testing.T) { test(t, s.fresh()) })
	}
}

func (s target) fresh() target {
	s.terms.Namespace, s.terms.Timeout = rand.Text(), harness.Patience
	s.locking = new(atomic.Bool)
	return s
}

// batch makes a batch of ops. As in a cluster, the first lock ends the namespace's plain writes.
func (s target) batch(ops ...store.Op) *store.Batch {
	b := s.terms
	b.Ops = append(b.Ops, ops...)
	if b.PlainWrites && slices.ContainsFunc(ops, func(op store.Op) bool { return op.Verb == store.Lock }) {
		s.locking.Store(true)
	}
	b.PlainWrites = b.PlainWrites && !s.locking.Load()
	return &b
}

// do runs ops as one batch.
func (s target) do(ops ...store.Op) []store.Result {
	b := s.batch(ops...)
	s.store.Do(b)
	results := make([]store.Result, len(ops))
	for i := range results {
		results[i] = b.Ops[i].Result
	}
	return results
}

// expect runs ops as one batch, and fails t unless each ends with want.
func (s target) expect(t *testing.T, want store.Status, ops ...store.Op) []store.Result {
	t.Helper()
	results := s.do(ops...)
	for i, res := range results {
		if res.Status != want {
			t.Fatalf("operation %d on %q: %s (%v), want %s", i, ops[i].Key, statusNames[res.Status], res.Err, statusNames[want])
		}
	}
	return results
}

func set(key, value string) store.Op {
	return store.Op{Verb: store.Set, Key: []byte(key), Value: []byte(value)}
}

func get(key string) store.Op {
	return store.Op{Verb: store.Get, Key: []byte(key), Options: store.WantValue}
}

func with(op store.Op, options store.Option) store.Op {
	op.Options |= options
	return op
}
