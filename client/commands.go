package client

import (
	"context"
	"errors"
	"strings"
	"time"
)

func (c *Client) one(ctx context.Context, op Op) Result { return c.Do(ctx, []Op{op})[0] }

func (c *Client) store(ctx context.Context, verb Verb, item Item, cas uint64) error {
	return c.one(ctx, Op{Verb: verb, Key: item.Key, Value: item.Value, Flags: item.Flags, TTL: item.TTL, CAS: cas}).Err
}

// Get returns the item under key, or ErrNotFound.
func (c *Client) Get(ctx context.Context, key string) (Item, error) {
	r := c.one(ctx, Op{Verb: Get, Key: key})
	return r.Item, r.Err
}

// GetMulti returns the items that exist under keys, in one round trip. If some
// keys fail, it returns the other items together with the first error.
func (c *Client) GetMulti(ctx context.Context, keys ...string) (map[string]Item, error) {
	ops := make([]Op, len(keys))
	for i, key := range keys {
		ops[i] = Op{Verb: Get, Key: key}
	}
	items := make(map[string]Item, len(keys))
	var first error
	for _, r := range c.Do(ctx, ops) {
		if r.Err == nil {
			items[r.Item.Key] = r.Item
		} else if first == nil && !errors.Is(r.Err, ErrNotFound) {
			first = r.Err
		}
	}
	return items, first
}

// GetAndTouch returns the item under key, and gives it a new lifetime.
func (c *Client) GetAndTouch(ctx context.Context, key string, ttl time.Duration) (Item, error) {
	r := c.one(ctx, Op{Verb: GetAndTouch, Key: key, TTL: ttl})
	return r.Item, r.Err
}

// Touch gives the item under key a new lifetime.
func (c *Client) Touch(ctx context.Context, key string, ttl time.Duration) error {
	return c.one(ctx, Op{Verb: Touch, Key: key, TTL: ttl}).Err
}

// Set stores item, whatever is there. It ignores item.CAS.
func (c *Client) Set(ctx context.Context, item Item) error { return c.store(ctx, Set, item, 0) }

// Add stores item, or returns ErrNotStored if its key is taken.
func (c *Client) Add(ctx context.Context, item Item) error { return c.store(ctx, Add, item, 0) }

// Replace stores item, or returns ErrNotStored if its key is free.
func (c *Client) Replace(ctx context.Context, item Item) error { return c.store(ctx, Replace, item, 0) }

// CompareAndSwap stores item if the stored one still has item.CAS. Otherwise
// it returns ErrConflict or ErrNotFound.
func (c *Client) CompareAndSwap(ctx context.Context, item Item) error {
	if item.CAS == 0 {
		return errors.New("the item has no CAS: read it first")
	}
	return c.store(ctx, Set, item, item.CAS)
}

// Append adds data to the end of a value, or returns ErrNotStored.
func (c *Client) Append(ctx context.Context, key string, data []byte) error {
	return c.one(ctx, Op{Verb: Append, Key: key, Value: data}).Err
}

// Prepend adds data to the start of a value, or returns ErrNotStored.
func (c *Client) Prepend(ctx context.Context, key string, data []byte) error {
	return c.one(ctx, Op{Verb: Prepend, Key: key, Value: data}).Err
}

// Delete removes the item under key, or returns ErrNotFound.
func (c *Client) Delete(ctx context.Context, key string) error {
	return c.one(ctx, Op{Verb: Delete, Key: key}).Err
}

// Invalidate marks the item under key as stale, and gives it the lifetime ttl.
// The next Fetch fills it again, while the others get the stale value.
func (c *Client) Invalidate(ctx context.Context, key string, ttl time.Duration) error {
	return c.one(ctx, Op{Verb: Invalidate, Key: key, TTL: ttl}).Err
}

// Increment adds delta to a decimal counter, wrapping at 64 bits, and returns
// the sum. To create a missing counter, use Do with Op.Create.
func (c *Client) Increment(ctx context.Context, key string, delta uint64) (uint64, error) {
	r := c.one(ctx, Op{Verb: Increment, Key: key, Delta: delta})
	return r.Number, r.Err
}

// Decrement subtracts delta from a decimal counter, stopping at zero, and
// returns what is left.
func (c *Client) Decrement(ctx context.Context, key string, delta uint64) (uint64, error) {
	r := c.one(ctx, Op{Verb: Decrement, Key: key, Delta: delta})
	return r.Number, r.Err
}

// Inspect returns what the server's me command says of an item, without
// counting as a read. The usual fields are exp, la, cas, fetch, cls and size.
func (c *Client) Inspect(ctx context.Context, key string) (map[string]string, error) {
	r := c.one(ctx, Op{Verb: Inspect, Key: key})
	if r.Err != nil {
		return nil, r.Err
	}
	fields := make(map[string]string)
	for field := range strings.FieldsSeq(string(r.Item.Value)) {
		if name, value, ok := strings.Cut(field, "="); ok {
			fields[name] = value
		}
	}
	return fields, nil
}
