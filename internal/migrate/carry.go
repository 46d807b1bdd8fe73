package migrate

import (
	"cmp"
	"context"
	"fmt"

	"github.com/redcouch/redcouch/internal/migrate/pool"
	"github.com/redcouch/redcouch/store"
)

const (
	// A carry moves up to carryBytes of values at a time, and all of a node's
	// together up to maxCarrying. A larger value goes alone.
	carryBytes  = 2 << 20
	maxCarrying = 32 << 20
	// maxTries bounds the tries at a key whose placeholder keeps going.
	maxTries = 4
)

var (
	errCrowded  = fmt.Errorf("%w: too many items are being moved", store.ErrUnavailable)
	errRestless = fmt.Errorf("%w: the key's placeholder keeps going while its item is moved", store.ErrUnavailable)
	errTooLarge = fmt.Errorf("%w: the item is too large to be moved", store.ErrRefused)
)

// course is a direction in which items are carried, from a source to a target:
//
//  1. A placeholder with a token is left at the target, unless the item is there.
//  2. The item is read from the source.
//  3. It replaces the placeholder, if that still has the token.
//
// A client's write removes the source's copy, and then the placeholder. So however
// slow a carry is, what it stores is the current value.
type course interface {
	// place is the first step for the keys that await it. It gives each a token, a
	// fate or an error, or leaves it for another try.
	place(e *errand, keys []key)
	onSource(e *errand)
	// fill returns the third step's operation for an item that was read.
	fill(e *errand, k *key, item *store.Result) store.Op
	// stored tells what became of that operation.
	stored(status store.Status) fate
	onTarget(e *errand)
	// settle tidies up after the last try.
	settle(e *errand, keys []key)
}

func (k *key) awaitsCarry() bool { return k.atSource && k.fate == undecided && k.err == nil }

// carry copies the items of the keys from first on. Each ends with a fate or an error.
func (e *errand) carry(c course, first int) {
	for first < len(e.keys) {
		end, size := first, 0
		for ; end < len(e.keys) && size < carryBytes; end++ {
			if k := &e.keys[end]; k.awaitsCarry() {
				size += len(k.name) + k.size
			}
		}
		if size > 0 {
			e.carrySome(c, e.keys[first:end], int64(min(size, maxCarrying)))
		}
		first = end
	}
}

func (e *errand) carrySome(c course, keys []key, size int64) {
	failure := errCrowded
	if e.takeMemory(size) {
		defer e.store.carrying.Release(size)
		e.deadline = e.deadline.Add(pool.TimeFor(int(size)))
		// The item exists, whatever the limit on new ones is.
		limit := e.batch.MaxValueSize
		e.batch.MaxValueSize, failure = 0, errRestless
		for try := 0; try < maxTries && awaited(keys); try++ {
			c.place(e, keys)
			e.fetch(c, keys)
			e.fill(c, keys)
		}
		e.batch.MaxValueSize = limit
	}
	for i := range keys {
		if keys[i].awaitsCarry() {
			keys[i].err = failure
		}
	}
	c.settle(e, keys)
	e.begin()
}

func awaited(keys []key) bool {
	for i := range keys {
		if keys[i].awaitsCarry() {
			return true
		}
	}
	return false
}

func (e *errand) takeMemory(size int64) bool {
	if e.store.carrying.TryAcquire(size) {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), e.share())
	defer cancel()
	return e.store.carrying.Acquire(ctx, size) == nil
}

// fetching is the options of the second step.
const fetching = store.WantValue | store.WantTTL | store.NoBump

func (e *errand) fetch(c course, keys []key) {
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.awaitsCarry() && k.token != 0 {
			e.add(i, store.Op{Verb: store.Get, Key: k.name, Options: fetching})
		}
	}
	e.aside.Room = e.allowance
	c.onSource(e)
}

// fill turns the step's reads into writes of what they found. A key whose
// placeholder has gone stays undecided.
func (e *errand) fill(c course, keys []key) {
	reads, from := e.aside.Ops, e.from
	e.aside.Ops, e.from = reads[:0], from[:0]
	for i, at := range from {
		res, k := &reads[i].Result, &keys[at] // It is used up before add overwrites it.
		switch k.heed(res); {
		case res.Status == store.OK && res.TTL != 0:
			e.add(at, c.fill(e, k, res))
		case res.Status == store.OK, res.Status == store.NotFound:
			k.fate = absent
		default:
			k.fail(res)
		}
	}
	clear(reads[len(e.aside.Ops):])

	c.onTarget(e)
	for i, at := range e.from {
		switch res, k := &e.aside.Ops[i].Result, &keys[at]; res.Status {
		case store.OK, store.Exists, store.NotFound:
			if k.fate = c.stored(res.Status); k.fate == copied {
				k.token = res.CAS
			}
		default:
			k.fail(res)
		}
	}
}

func (k *key) fail(res *store.Result) {
	k.err = notRun("moving the item", cmp.Or(res.Err, errTooLarge))
}

// count returns how many of keys have met a fate.
func count(keys []key, f fate) (n int) {
	for i := range keys {
		if keys[i].fate == f {
			n++
		}
	}
	return n
}
