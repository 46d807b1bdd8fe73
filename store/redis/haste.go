package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/ledger"
)

// A hasty flush is a cut: a stamp, such that every item born by it is gone. The
// gateways agree on it in three rounds, while they go on serving.
//
//  1. Each tells its latest stamp. The latest of all is the cut, so no clock can
//     put an earlier write after it.
//  2. Each moves its stamps past the cut, and waits for the writes that it has
//     stamped before. From here on nothing is born flushed.
//  3. Each hides the items before the cut, which goes into the ledger.
//
// During the third round, one gateway hides an item that another still serves.
// The first removes any that it meets, and what the second makes of one keeps
// its birth. So each key is emptied once, at one moment.

var _ store.Heeder = (*Store)(nil)

// maxLead is how far a cut may be ahead of the slowest master. The stamps that
// follow it must not seem to come from a wrong clock.
const maxLead = wrongBy * 3 / 4

// Heed implements store.Heeder.
func (s *Store) Heed(ctx context.Context, n store.Notice) (store.Receipt, error) {
	t, err := s.tenancy(n.Namespace)
	if err != nil {
		return store.Receipt{}, err
	}
	s.clock.follow(stepTime(ctx) / 4)
	receipt := store.Receipt{Witness: s.name, Latest: max(s.clock.lastCompact.Load(), s.clock.latestAt(time.Now()))}
	switch {
	case n.Cut < 0 || n.Cut > s.clock.now()+wrongBy.Microseconds():
		err = fmt.Errorf("%w: the cut %d is no time that Redis has reached", store.ErrRefused, n.Cut)
	case n.Hide:
		t.learn(ledger.Facts{Cut: n.Cut})
	case n.Cut != 0:
		s.clock.passWithOthers(n.Cut)
		err = t.outlast(ctx)
	}
	return receipt, err
}

// hasten returns nil once no gateway serves the items. Otherwise it says why
// only a scan can make sure of that.
func (t *tenancy) hasten(ctx context.Context, haste store.Haste) error {
	if haste.Terms.Encoding != store.Compact {
		return errors.New("the encoding is one that Redis clients may read")
	}
	timeout := cmp.Or(haste.Terms.Timeout, store.DefaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	s := t.store

	receipts, err := t.round(ctx, haste, store.Notice{})
	if err != nil {
		return err
	}
	record, err := t.visitAmong(timeout, receipts)
	if err != nil {
		return err
	}
	slowest, cut, err := s.readClocks(ctx)
	if err != nil {
		return err
	}
	for _, r := range receipts {
		cut = max(cut, r.Latest)
	}
	if cut = max(cut, record.Cut+1); cut > slowest+maxLead.Microseconds() {
		return fmt.Errorf("the clocks are %v apart", time.Duration(cut-slowest)*time.Microsecond)
	}

	if _, err := t.round(ctx, haste, store.Notice{Cut: cut}); err != nil {
		return err
	}
	if receipts, err = t.round(ctx, haste, store.Notice{Cut: cut, Hide: true}); err != nil {
		return err
	}
	_, err = t.visitAmong(timeout, receipts)
	return err
}

// round has every gateway heed n, and returns their receipts.
func (t *tenancy) round(ctx context.Context, haste store.Haste, n store.Notice) ([]store.Receipt, error) {
	n.Namespace = t.namespace
	own, err := t.store.Heed(ctx, n)
	if err != nil || haste.Tell == nil {
		return []store.Receipt{own}, err
	}
	receipts, err := haste.Tell(ctx, n)
	return append(receipts, own), err
}

// visitAmong is a visit that fails if the namespace has a user without a receipt.
func (t *tenancy) visitAmong(timeout time.Duration, receipts []store.Receipt) (ledger.Record, error) {
	record, err := t.visit(timeout, true)
	stranger := func(user string) bool {
		return !slices.ContainsFunc(receipts, func(r store.Receipt) bool { return r.Witness == user })
	}
	switch {
	case err != nil:
		return record, err
	case !record.Stored || record.Full:
		return record, errors.New("a master is full, or takes no writes")
	case slices.ContainsFunc(record.Users, stranger):
		return record, errors.New("a gateway that is no member uses the namespace, or did until a moment ago")
	}
	return record, nil
}

// readClocks returns the earliest and the latest time of the masters. They stamp
// the items that are hashes.
func (s *Store) readClocks(ctx context.Context) (earliest, latest int64, err error) {
	var mu sync.Mutex
	earliest = math.MaxInt64
	err = s.router.EachMaster(ctx, func(ctx context.Context, m routing.Master) error {
		atZero, err := s.clock.latestZero(ctx, m, 1)
		if err != nil {
			return err
		}
		now := atZero + time.Since(s.clock.epoch).Microseconds()
		mu.Lock()
		defer mu.Unlock()
		earliest, latest = min(earliest, now), max(latest, now)
		return nil
	})
	return earliest, latest, err
}
