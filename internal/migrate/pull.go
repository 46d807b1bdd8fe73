package migrate

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

const (
	// A pull moves up to pullBytes of values at a time, and all of a node's pulls
	// together up to maxPulling. A larger value goes alone.
	pullBytes  = 2 << 20
	maxPulling = 32 << 20
	// maxPulls bounds the tries at a key whose placeholder keeps going.
	maxPulls = 4
	// untoldTTL is the life of an item whose server cannot tell, if the plan has
	// no MaxTTL. That leaves only the keys that meta commands cannot carry.
	untoldTTL = 24 * 60 * 60
)

var (
	errCrowded  = fmt.Errorf("%w: too many items are being pulled from the old pool", store.ErrUnavailable)
	errRestless = fmt.Errorf("%w: Redis keeps dropping the key while its item is pulled", store.ErrUnavailable)
	errTooLarge = fmt.Errorf("%w: Redis does not take the old pool's item", store.ErrRefused)
)

func (k *key) awaitsPull() bool { return k.inOld && k.fate == undecided && k.err == nil }

// pull copies to Redis the old copies of the keys from first on. Each ends with a
// fate or an error.
func (e *errand) pull(first int) {
	for first < len(e.keys) {
		end, size := first, 0
		for ; end < len(e.keys) && size < pullBytes; end++ {
			if k := &e.keys[end]; k.awaitsPull() {
				size += len(k.name) + k.size
			}
		}
		if size > 0 {
			e.pullSome(e.keys[first:end], int64(min(size, maxPulling)))
		}
		first = end
	}
}

func (e *errand) pullSome(keys []key, size int64) {
	failure := errCrowded
	if e.takeMemory(size) {
		defer e.store.pulling.Release(size)
		// The item exists, whatever the limit on new ones is.
		limit := e.batch.MaxValueSize
		e.batch.MaxValueSize, failure = 0, errRestless
		for try := 0; try < maxPulls && e.placeTokens(keys); try++ {
			e.fetch(keys)
			e.fill(keys)
		}
		e.batch.MaxValueSize = limit
		e.begin()
	}
	for i := range keys {
		if keys[i].awaitsPull() {
			keys[i].err = failure
		}
	}
}

func (e *errand) takeMemory(size int64) bool {
	if e.store.pulling.TryAcquire(size) {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), e.share())
	defer cancel()
	return e.store.pulling.Acquire(ctx, size) == nil
}

// placeTokens leaves a placeholder under each key that Redis has no item for,
// and reports whether there is any. A write that follows removes it, so what is
// read from the old pool after this can be stored only if it is still current.
func (e *errand) placeTokens(keys []key) (placed bool) {
	e.begin()
	for i := range keys {
		if keys[i].awaitsPull() {
			e.add(i, store.Op{Verb: store.Set, Mode: placeholder.Place, Key: keys[i].name, Compare: rand.Uint64()>>1 | 1})
		}
	}
	e.onRedis(e.share())
	flushed := e.oldIsFlushed() // Then a placeholder may be too young for the flush.
	for i, at := range e.from {
		switch res, k := &e.aside.Ops[i].Result, &keys[at]; {
		case res.Status == store.OK && flushed:
			k.fate, k.inOld = absent, false
		case res.Status == store.OK:
			k.token, placed = res.CAS, true
		case res.Status == store.Exists:
			k.fate = present
		default:
			k.err = notRun("pulling the old copy", cmp.Or(res.Err, errTooLarge))
		}
	}
	return placed
}

func (e *errand) fetch(keys []key) {
	e.begin()
	for i := range keys {
		if keys[i].awaitsPull() {
			e.add(i, store.Op{Verb: store.Get, Key: keys[i].name, Options: store.WantValue | store.WantTTL | store.NoBump})
		}
	}
	e.onOld()
}

// fill turns the step's reads into writes of what they found. A key whose
// placeholder has gone stays undecided.
func (e *errand) fill(keys []key) {
	reads, from := e.aside.Ops, e.from
	e.aside.Ops, e.from = reads[:0], from[:0]
	for i, at := range from {
		switch res, k := reads[i].Result, &keys[at]; {
		case res.Status == store.OK && res.TTL != 0:
			e.add(at, e.fillOp(k, &res))
		case res.Err != nil:
			k.err = res.Err
		case res.Status == store.OK, res.Status == store.NotFound:
			k.fate = absent // Its placeholder harms nobody, and soon ends.
		default:
			k.err = errTooLarge
		}
	}
	clear(reads[len(e.aside.Ops):])

	e.onRedis(e.share())
	stored := 0
	for i, at := range e.from {
		switch res, k := &e.aside.Ops[i].Result, &keys[at]; res.Status {
		case store.OK:
			k.fate = copied
			stored++
		case store.Exists:
			k.fate = present
		case store.NotFound:
		default:
			k.err = notRun("pulling the old copy", cmp.Or(res.Err, errTooLarge))
		}
	}
	add(&e.pulled, stored)
}

func (e *errand) fillOp(k *key, old *store.Result) store.Op {
	op := store.Op{Verb: store.Set, Mode: placeholder.Fill, Key: k.name, Value: old.Value, Flags: old.Flags, Compare: k.token, NewCAS: old.CAS}
	if old.CAS != 0 {
		op.Options |= store.WithCAS // so that a gets before the switch matches a cas after it
	}
	// The lease of a stale item may be another pull's, which gives it back.
	if old.State.Has(store.Stale) {
		op.Options |= store.Invalidate
	} else if old.State.Has(store.Leased) {
		op.Options |= store.Leases
	}

	seconds, most := max(old.TTL, 0), e.plan.MaxTTL
	if !e.old.TellsTTL(k.name) {
		most = cmp.Or(most, untoldTTL)
	}
	if most > 0 && (seconds == 0 || seconds > most) {
		seconds = most
	}
	op.TTL = store.Expiry(memcache.Expiry(time.Duration(seconds) * time.Second))
	e.aside.Cap(&op)
	return op
}
