package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
	"github.com/redcouch/redcouch/store/redis/keyspace"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

const (
	// A store that uses a namespace renews its lease in the ledger every renewEvery. If that
	// has not succeeded for trustedFor, requests wait for a renewal.
	renewEvery = 5 * time.Second
	trustedFor = 15 * time.Second
	leaseTime  = 20 * time.Second
	// renewAgainAfter follows a renewal that did not reach every copy.
	renewAgainAfter = time.Second
	// leaveTimeout is how long Close tries to give the leases up.
	leaveTimeout = 100 * time.Millisecond
)

// tenancy is the store's use of one namespace. An idle one costs Redis nothing.
type tenancy struct {
	store     *Store
	namespace string
	space     keyspace.Space

	cut     atomic.Int64 // items born by it are flushed, and not all removed; or 0
	era     atomic.Pointer[era]
	hiding  atomic.Pointer[hiding] // nil after a change of the facts
	sdk     atomic.Bool            // the ledger has been told that an SDK stores here
	renewAt atomic.Int64           // these two are times since the clock's epoch
	lapseAt atomic.Int64

	mu       sync.Mutex
	facts    ledger.Facts
	ending   []*era   // earlier ones, which may still have batches
	renewal  *renewal // under way
	sweeping bool
	flushes  int           // counts those that scan
	flushBy  time.Duration // the latest of their moments, since the clock's epoch

	scanning chan struct{} // a lock on scanned, which a flush can give up waiting for
	scanned  int           // the flushes that are carried out
}

// era counts the running batches that began between two flushes.
type era struct{ batches atomic.Int64 }

type renewal struct {
	done chan struct{}
	err  error
}

// tenancy fails for a name that is no namespace's.
func (s *Store) tenancy(namespace string) (*tenancy, error) {
	namespace = cmp.Or(namespace, store.DefaultNamespace)
	if t, found := s.tenancies.Load(namespace); found {
		return t.(*tenancy), nil
	}
	space, err := keyspace.Of(namespace)
	if err != nil {
		return nil, err
	}
	t := &tenancy{store: s, namespace: namespace, space: space, scanning: make(chan struct{}, 1), flushBy: math.MinInt64}
	t.era.Store(&era{})
	first, _ := s.tenancies.LoadOrStore(t.namespace, t)
	return first.(*tenancy), nil
}

// do runs a batch under the lease.
func (t *tenancy) do(r *run, b *store.Batch) {
	now := time.Since(t.store.clock.epoch)
	if now >= time.Duration(t.renewAt.Load()) {
		given, timeout := b.Timeout, cmp.Or(b.Timeout, store.DefaultTimeout)
		if err := t.keep(now, timeout); err != nil {
			rules.FailAll(b, err)
			return
		}
		b.Timeout = max(timeout+now-time.Since(t.store.clock.epoch), timeout/4)
		defer func() { b.Timeout = given }()
	}
	defer t.enter().leave()
	r.do(b, now)
	t.ended(b)
}

// enter counts a batch as running. The batch must call it before it takes a stamp or reads
// the cut.
func (t *tenancy) enter() *era {
	for {
		e := t.era.Load()
		if e.batches.Add(1); t.era.Load() == e {
			return e
		}
		e.leave()
	}
}

func (e *era) leave() { e.batches.Add(-1) }

// outlast returns once the batches that are running now have ended.
func (t *tenancy) outlast(ctx context.Context) error {
	over := func(e *era) bool { return e.batches.Load() == 0 }
	t.mu.Lock()
	t.ending = slices.DeleteFunc(append(t.ending, t.era.Swap(&era{})), over)
	awaited := slices.Clone(t.ending)
	t.mu.Unlock()
	for wait := 100 * time.Microsecond; len(awaited) > 0; wait = min(2*wait, 10*time.Millisecond) {
		if !pause.For(ctx, wait) {
			return fmt.Errorf("waiting for earlier writes: %w", ctx.Err())
		}
		awaited = slices.DeleteFunc(awaited, over)
	}
	return nil
}

// learn adds to what the store knows, and returns the whole.
func (t *tenancy) learn(facts ledger.Facts) ledger.Facts {
	t.mu.Lock()
	defer t.mu.Unlock()
	clock, old := &t.store.clock, t.facts
	if t.facts = old.With(facts); t.facts != old {
		t.hiding.Store(nil)
		t.store.nearCache.Doubt()
	}
	cut, stands := t.facts.Cut, t.facts.Cut > t.facts.Swept
	// Others may go on hiding for a while after the sweep. A cut that is far
	// ahead is from before Redis's clock stepped back.
	if cut > old.Cut && (stands || cut < clock.now()+wrongBy.Microseconds()) {
		clock.passWithOthers(cut)
	}
	if !stands {
		cut = 0
	}
	t.cut.Store(cut)
	return t.facts
}

// keep makes sure that a flush by any gateway would know of this store. It
// waits, up to timeout, only if the lease has lapsed.
func (t *tenancy) keep(now, timeout time.Duration) error {
	if now < time.Duration(t.renewAt.Load()) {
		return nil
	}
	r, own := t.renew(timeout)
	if now < time.Duration(t.lapseAt.Load()) {
		return nil
	}
	// The renewal has Redis's own words for an outage, so it gets a moment more.
	timer := time.NewTimer(timeout + firstAnswerWait)
	defer timer.Stop()
	for {
		select {
		case <-r.done:
		case <-timer.C:
			return fmt.Errorf("%w: no answer from Redis in time", store.ErrUnavailable)
		}
		// Another batch's renewal may have given up while this one still has time.
		left := now + timeout - time.Since(t.store.clock.epoch)
		if r.err == nil || own || left <= 0 {
			return r.err
		}
		r, own = t.renew(left)
	}
}

// renew returns the renewal that is under way, and whether it has just begun it.
func (t *tenancy) renew(timeout time.Duration) (r *renewal, begun bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.renewal != nil {
		return t.renewal, false
	}
	r = &renewal{done: make(chan struct{})}
	t.renewal = r
	go func() {
		_, err := t.visit(timeout, false)
		if err != nil && !errors.Is(err, ledger.ErrRefused) {
			r.err = fmt.Errorf("%w: %w", store.ErrUnavailable, err)
		}
		t.mu.Lock()
		t.renewal = nil
		t.mu.Unlock()
		close(r.done)
	}()
	return r, true
}

// visit takes a lease, and exchanges facts with the ledger. Unless it needs all
// copies, it gives the others little time once one has answered.
func (t *tenancy) visit(timeout time.Duration, needsAll bool) (ledger.Record, error) {
	s, began := t.store, time.Since(t.store.clock.epoch)
	record, copies, err := t.ask(leaseTime, timeout, needsAll)
	if copies == 0 && !errors.Is(err, ledger.ErrRefused) {
		return record, err
	}
	// The facts come first: a batch that finds the lease good goes by them.
	t.learn(record.Facts)
	t.lapseAt.Store(int64(began + trustedFor))
	if copies > 0 && (copies < len(ledger.Keys) || !record.Stored) {
		t.renewAt.Store(int64(began + renewAgainAfter))
	} else {
		t.renewAt.Store(int64(began + renewEvery))
	}
	if record.Stored && record.Sweeper == s.name {
		t.sweepSoon()
	}
	if copies > 0 && !needsAll {
		err = nil
	}
	return record, err
}

// ask returns what the copies say together, how many they are, and the first error.
func (t *tenancy) ask(lease, timeout time.Duration, needsAll bool) (record ledger.Record, copies int, err error) {
	type answer struct {
		copy   int
		record ledger.Record
		err    error
	}
	s := t.store
	visit := ledger.Visit{Namespace: t.namespace, Name: s.name, Lease: lease, Now: s.clock.now() / 1e6, Facts: t.learn(ledger.Facts{})}
	answers := make(chan answer, len(ledger.Keys))
	for i, key := range ledger.Keys {
		go func() {
			record, err := visit.Make(s.router, key, timeout)
			answers <- answer{i, record, err}
		}()
	}
	var records [len(ledger.Keys)]*ledger.Record
	var enough <-chan time.Time
collect:
	for range ledger.Keys {
		select {
		case a := <-answers:
			if err = cmp.Or(err, a.err); a.err == nil {
				records[a.copy] = &a.record
			}
			if a.err == nil && !needsAll && enough == nil {
				enough = time.After(min(firstAnswerWait, timeout/8))
			}
		case <-enough:
			break collect
		}
	}
	for _, r := range records {
		if r == nil {
			continue
		}
		if copies++; copies == 1 {
			record = *r
		} else {
			record = record.With(*r)
		}
	}
	return record, copies, err
}

// leave gives up the leases, so that the next flush need not reckon with this store.
func (s *Store) leave() {
	var leaving sync.WaitGroup
	now := time.Since(s.clock.epoch)
	for _, t := range s.tenancies.Range {
		if t := t.(*tenancy); now < time.Duration(t.lapseAt.Load()) {
			leaving.Go(func() { _, _, _ = t.ask(0, leaveTimeout, true) }) // Otherwise it runs out.
		}
	}
	leaving.Wait()
}
