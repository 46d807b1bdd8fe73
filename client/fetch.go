package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/internal/pause"
)

const (
	defaultLease = 30 * time.Second
	// Those who wait for a fill look again after a pause that doubles.
	firstPoll = 5 * time.Millisecond
	lastPoll  = 200 * time.Millisecond
)

// FetchOptions are the terms of a Fetch.
type FetchOptions struct {
	// TTL and Flags are those of a filled item. A TTL of 0 is no expiry.
	TTL   time.Duration
	Flags uint32
	// Lease is how long the others wait for the caller that fills a missing or stale
	// item, before one of them takes over. The default is 30 seconds.
	Lease time.Duration
	// Refresh, if not zero, has one caller fill the item again once it has
	// less than this left to live.
	Refresh time.Duration
}

// Fetch returns the item under key. If it is missing, stale or due for a
// refresh, exactly one caller among all the cache's clients runs fill and
// stores the value. The others meanwhile get the old value, or wait if there
// is none or it is empty.
//
// If fill fails, Fetch gives up the lease and returns fill's error. If the
// item is written, deleted or invalidated while fill runs, the value is
// returned but not stored. If storing it fails for another reason, Fetch
// returns both the item and the error.
func (c *Client) Fetch(ctx context.Context, key string, options FetchOptions, fill func(context.Context) ([]byte, error)) (Item, error) {
	if options.Lease < 0 || options.Refresh < 0 {
		return Item{}, errors.New("the Lease and Refresh of a fetch cannot be negative")
	}
	ask := []Op{{Verb: lease, Key: key, TTL: cmp.Or(options.Lease, defaultLease), refresh: options.Refresh}}
	for wait := firstPoll; ; wait = min(2*wait, lastPoll) {
		r := c.run(ctx, ask)[0]
		if c.leases.overdue(&r, ask[0].TTL) {
			c.giveUp(ctx, r.ending())
			r = c.run(ctx, ask)[0]
		}
		switch {
		case r.Err != nil:
			return Item{}, r.Err
		case r.won:
			return c.fill(ctx, r, options, fill)
		case !r.placeholder():
			return r.Item, nil
		case !pause.For(ctx, wait):
			return Item{}, fmt.Errorf("waiting for another client to fill the item: %w", ctx.Err())
		}
	}
}

// fill computes and stores the item whose lease held won.
func (c *Client) fill(ctx context.Context, held Result, options FetchOptions, fill func(context.Context) ([]byte, error)) (Item, error) {
	key, settled := held.Item.Key, false
	defer func() {
		if !settled { // also when fill has panicked
			c.giveUp(ctx, held.ending())
		}
	}()

	value, err := fill(ctx)
	if err != nil {
		return Item{}, err
	}
	r := c.one(ctx, Op{Verb: Set, Key: key, Value: value, Flags: options.Flags, TTL: options.TTL, CAS: held.Item.CAS})
	item := Item{Key: key, Value: value, Flags: options.Flags, TTL: options.TTL, CAS: r.Item.CAS}
	if settled = r.Err == nil || errors.Is(r.Err, ErrConflict) || errors.Is(r.Err, ErrNotFound); !settled {
		return item, fmt.Errorf("storing the filled item: %w", r.Err)
	}
	return item, nil
}
