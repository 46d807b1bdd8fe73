package migrate

import (
	"context"
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/internal/migrate/placement"
	"github.com/redcouch/redcouch/store"
)

// maxPasses bounds the listings of a server that may leave items out.
const maxPasses = 4

// Copy pulls every item of the old pool that Redis lacks. An item that fails is
// counted, and the rest go on. An error means that the copy stopped early.
func (s *Store) Copy(ctx context.Context, namespace string, options CopyOptions) (Tally, error) {
	tally, err := s.copy(ctx, namespace, Warming, options, (*copier).pullAll)
	// Each further pass finds some of what the last left out, until one finds nothing.
	options.Progress = nil
	for pass := 1; err == nil && tally.Inexact && tally.Failed == 0 && pass < maxPasses; pass++ {
		var more Tally
		more, err = s.copy(ctx, namespace, Warming, options, (*copier).pullAll)
		tally.Copied, tally.Failed, tally.FirstFailure, tally.Inexact = tally.Copied+more.Copied, more.Failed, more.FirstFailure, more.Copied > 0
	}
	return tally, err
}

// pullAll takes the servers in turn, which spreads the load over them.
func (c *copier) pullAll() error {
	listings, err := c.listAll(c.ctx, func(listed, expected uint64) {
		c.update(func(t *Tally) { t.Listed, t.Expected = listed, expected })
	})
	defer closeAll(listings)
	if err != nil {
		return fmt.Errorf("cannot list the pool's keys: %w", err)
	}
	c.tally.Inexact = slices.ContainsFunc(listings, func(l *memcache.Listing) bool { return l != nil && l.Inexact })
	var strays placement.Strays
	for more := true; more && err == nil; {
		more = false
		for server := 0; server < len(listings) && err == nil; server++ {
			var keys []memcache.Listed
			if keys, err = listings[server].Next(c.pace.Burst(), carryBytes); len(keys) > 0 && err == nil {
				more, err = true, c.start(len(keys), func(e *errand) { c.pull(e, server, keys, &strays) })
			}
		}
	}
	_ = c.batches.Wait() // The caller asks again.
	c.tally.StrandedGroup = strays.Group(len(listings))
	return err
}

func (c *copier) pull(e *errand, server int, listed []memcache.Listed, strays *placement.Strays) {
	var misplaced [][]byte
	for _, l := range listed {
		switch name := []byte(l.Key); {
		case l.Err != nil:
			e.keys = append(e.keys, key{name: name, err: l.Err})
		case c.place(name) != server:
			misplaced = append(misplaced, name)
		default:
			e.keys = append(e.keys, key{name: name, atSource: true, size: l.Size, told: true, expires: l.Expires})
		}
	}
	e.carry(pull{}, 0)
	stranded := e.nowhere(misplaced)
	c.update(func(t *Tally) {
		t.Misplaced, t.Stranded = t.Misplaced+uint64(len(misplaced)), t.Stranded+uint64(len(stranded))
		for i := range e.keys {
			strays.Add(e.keys[i].name, false)
		}
		for _, name := range stranded {
			strays.Add(name, true)
		}
	})
}

// nowhere returns those of the keys that were found neither on their own server
// nor in Redis. Items move from there to here, so it looks in that order.
func (e *errand) nowhere(names [][]byte) [][]byte {
	for _, look := range []func(){e.onOld, func() { e.onRedis(e.share()) }} {
		e.begin()
		for i, name := range names {
			e.add(i, store.Op{Verb: store.Get, Key: name, Options: store.NoBump})
		}
		look()
		names = nil
		for _, op := range e.aside.Ops {
			if op.Result.Status != store.OK {
				names = append(names, op.Key)
			}
		}
	}
	return names
}
