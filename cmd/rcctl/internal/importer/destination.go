package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
)

// alwaysFits is a value size that memcached's smallest limit, 1 KiB, allows.
const alwaysFits = 512

var (
	errMigrating = errors.New("its namespace is migrating, and an import could bring back an item that was deleted meanwhile. " +
		"Use `rcctl migrate copy`, or end the migration first")
	errTooLarge = errors.New("its value is too large for the destination")
)

// openDestination fails before the source is troubled, if the items cannot be stored.
func openDestination(ctx context.Context, config Config, books *ledger) (to *examined, err error) {
	for _, candidate := range config.Destinations {
		if to, err = candidate.examine(ctx, config.Source.Timeout, config.Source.Prefix); err == nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	var held int64
	for _, stats := range to.stats {
		if held += stats["curr_items"]; stats["migrating"] != 0 {
			return nil, errMigrating
		}
	}
	books.update(func(s *Summary) {
		if s.Into = to.match; held > 0 && config.Back {
			s.Warnings = append(s.Warnings, fmt.Sprintf("the pool already held %d items, and they stay. "+
				"If they are from before the move, they may be stale: empty the pool, and import again with --placement", held))
		}
	})
	return to, nil
}

// writer stores items, or in a dry run only looks for them.
type writer struct {
	do         func([]store.Op)
	attributes *attributeLink // nil unless the destination is a gateway
	dryRun     bool
	books      *ledger
}

// store copies a batch and counts it. An error means that the import must stop.
func (w writer) store(ctx context.Context, batch []item) (stop error) {
	var adds []store.Op
	var lost bool
	for i := range batch {
		it, ttl := &batch[i], time.Duration(0)
		if !it.expires.IsZero() {
			ttl = time.Until(it.expires)
			it.gone = it.gone || ttl <= 0
		}
		if it.err == nil && (it.key == "" || len(it.key) > store.MaxKeyLength) {
			it.err = fmt.Errorf("its key has %d bytes, and memcached takes 1 to %d", len(it.key), store.MaxKeyLength)
		}
		if it.err == nil && !it.gone && !it.misplaced {
			adds = append(adds, store.Op{Verb: store.Set, Mode: store.Add, Key: []byte(it.key), Value: it.value, Flags: it.flags, TTL: store.Expiry(memcache.Expiry(ttl))})
			if len(it.attributes) > 0 && w.attributes != nil && !w.dryRun {
				w.attributes.add(ctx, &adds[len(adds)-1], it.attributes)
			}
			lost = lost || len(it.attributes) > 0 && w.attributes == nil
		}
	}
	w.send(adds)

	w.books.update(func(s *Summary) {
		if lost && !slices.Contains(s.Warnings, attributesLost) {
			s.Warnings = append(s.Warnings, attributesLost)
		}
		for _, it := range batch {
			switch {
			case it.err != nil:
				s.fail(it.key, it.err)
			case it.misplaced:
				s.Misplaced++
			case it.gone:
				s.Gone++
			}
		}
		for _, op := range adds {
			switch status, err := op.Result.Status, op.Result.Err; {
			case status == store.OK:
				s.Copied, s.Bytes, s.inARow = s.Copied+1, s.Bytes+uint64(len(op.Value)), 0
			case status == store.NotStored, status == store.Exists, status == store.Locked:
				s.Existing, s.inARow = s.Existing+1, 0
			case ctx.Err() == nil: // or else the import was stopped, which is no fault of this item
				if err == nil {
					err = errTooLarge
				}
				s.fail(string(op.Key), err)
				if s.inARow++; s.inARow == maxFailuresInARow {
					stop = fmt.Errorf("the destination failed %d items in a row, the last because %w", maxFailuresInARow, err)
				}
			}
		}
	})
	return stop
}

// send gives each add its result, which in a dry run is a forecast. A server that
// refuses a value as too large may drop the item that is there, so a value that
// could be is sent only for a free key.
func (w writer) send(adds []store.Op) {
	looks := slices.Clone(adds)
	for i, add := range adds {
		if looks[i] = (store.Op{Verb: store.Get, Key: add.Key, Options: store.NoBump}); !w.dryRun && len(add.Value) <= alwaysFits || add.Result.Status != 0 {
			looks[i].Result.Status = store.NotFound // An operation with a status is not run.
		}
	}
	w.do(looks)
	for i, look := range looks {
		switch {
		case look.Result.Status == store.OK:
			adds[i].Result.Status = store.NotStored
		case look.Result.Status != store.NotFound:
			adds[i].Result = look.Result
		case w.dryRun:
			adds[i].Result.Status = store.OK
		}
	}
	w.do(adds)
}
