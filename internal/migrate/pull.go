package migrate

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/redcouch/redcouch/internal/memcache"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/placeholder"
)

// untoldTTL is the life of an item whose server cannot tell, if the plan has no
// MaxTTL. That leaves only the keys that meta commands cannot carry.
const untoldTTL = 24 * 60 * 60

// pull is the course from the old pool to Redis.
type pull struct{}

func (pull) place(e *errand, keys []key) {
	e.recallLifetimes(keys)
	e.begin()
	for i := range keys {
		if keys[i].awaitsCarry() {
			e.add(i, store.Op{Verb: store.Set, Mode: placeholder.Place, Key: keys[i].name, Compare: 1 + rand.Uint64N(placeholder.ShortToken-1)})
		}
	}
	e.onRedis(e.share())
	flushed := e.flushIsDue() // Then a placeholder may be too young for the flush.
	for i, at := range e.from {
		switch res, k := &e.aside.Ops[i].Result, &keys[at]; {
		case res.Status == store.OK && flushed:
			k.fate = absent // Its placeholder harms nobody, and soon ends.
		case res.Status == store.OK:
			k.token, k.placed = res.CAS, res.Number
		case res.Status == store.Exists:
			k.fate = present
		default:
			k.fail(res)
		}
	}
}

// onSource reads from the old pool. A read of a stale item there always takes its lease,
// so it keeps those for settle to give back.
func (pull) onSource(e *errand) {
	for i := range e.aside.Ops {
		e.aside.Ops[i].Options |= store.Leases
	}
	e.onOld()
}

// heed notes a lease that a read of the old copy has taken.
func (k *key) heed(res *store.Result) {
	if res.State.Has(store.Won) {
		k.won, k.wonCAS = true, res.CAS
	}
}

func (pull) fill(e *errand, k *key, old *store.Result) store.Op {
	op := store.Op{Verb: store.Set, Mode: placeholder.Fill, Key: k.name, Value: old.Value, Flags: old.Flags, Compare: k.token, Initial: k.placed, NewCAS: old.CAS}
	if old.CAS != 0 {
		op.Options |= store.WithCAS // so that a gets before the switch matches a cas after it
	}
	if old.State.Has(store.Stale) {
		op.Options |= store.Invalidate
	}
	if old.State.Has(store.Leased) && !k.won {
		op.Options |= store.Leases
	}

	seconds, most := max(old.TTL, 0), e.plan.MaxTTL
	switch {
	case e.source.TellsTTL(k.name):
	case !k.told:
		most = cmp.Or(most, untoldTTL)
	case !k.expires.IsZero():
		seconds = max(int64(time.Until(k.expires).Round(time.Second).Seconds()), 1)
	}
	if most > 0 && (seconds == 0 || seconds > most) {
		seconds = most
	}
	op.TTL = expiryIn(seconds)
	e.batch.Cap(&op)
	return op
}

func expiryIn(seconds int64) store.Expiry {
	return store.Expiry(memcache.Expiry(time.Duration(seconds) * time.Second))
}

func (pull) stored(status store.Status) fate {
	return [...]fate{store.OK: copied, store.Exists: present, store.NotFound: undecided}[status]
}

func (pull) onTarget(e *errand) { e.onRedis(e.share()) }

// settle gives back the leases of stale items. Another pull that met such a lease
// could not tell it from a client's, and has stored it in Redis with the item.
func (pull) settle(e *errand, keys []key) {
	add(&e.pulled, count(keys, copied))
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.won && k.fate == present {
			e.add(i, store.Op{Verb: store.Delete, Key: k.name, Options: store.Invalidate | store.WithCompare, Compare: k.wonCAS})
		}
	}
	e.onRedis(e.share())
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.won {
			e.add(i, e.source.Unlease(k.name, k.wonCAS))
		}
	}
	e.onOld() // If either fails, the lease ends with the item.
}
