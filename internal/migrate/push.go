package migrate

import (
	"fmt"
	"math"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Memcached has no placeholders, so a push stores an item with flags of its own,
// and takes that item's CAS for its token. No gateway shows it to a client.
const (
	placeholderFlags = 0x52430a17
	placeholderLife  = 10 * time.Second
)

// placeholderValue is no number, so that no counter starts from it.
var placeholderValue = []byte("x")

var (
	errNoCAS      = fmt.Errorf("%w: the key's memcached runs without CAS values", store.ErrRefused)
	errAttributes = fmt.Errorf("%w: the item has extended attributes, which memcached has no place for", store.ErrRefused)
)

// isPlaceholder reports whether a read of the old pool has met one. That read
// has become a miss, and has kept the CAS.
func isPlaceholder(res *store.Result) bool {
	return res.Status == store.NotFound && res.Flags == placeholderFlags
}

func hidePlaceholders(ops []store.Op) {
	for i := range ops {
		if op := &ops[i]; op.Result.Flags == placeholderFlags && op.Verb == store.Get {
			op.Result = store.Result{Status: store.NotFound, Flags: placeholderFlags, CAS: op.Result.CAS}
		}
	}
}

func lookAt(name []byte) store.Op {
	return store.Op{Verb: store.Get, Key: name, Options: store.WantSize | store.NoBump}
}

func removeIf(name []byte, cas uint64) store.Op {
	return store.Op{Verb: store.Delete, Key: name, Options: store.WithCompare, Compare: cas}
}

// push is the course from Redis back to the old pool.
type push struct{}

func (push) place(e *errand, keys []key) {
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.awaitsCarry() {
			e.add(i, store.Op{
				Verb: store.Set, Mode: store.Add, Key: k.name, Value: placeholderValue, Flags: placeholderFlags,
				TTL: store.Expiry(placeholderLife.Seconds()), Options: store.IgnoreCAS,
			})
			e.add(i, lookAt(k.name))
		}
	}
	e.onOld()
	for i := 0; i < len(e.from); i += 2 {
		added, res, k := &e.aside.Ops[i].Result, &e.aside.Ops[i+1].Result, &keys[e.from[i]]
		switch k.token = res.CAS; {
		case res.Status == store.OK:
			k.fate, k.markedStale = present, res.State.Has(store.Stale)
		case isPlaceholder(res) && res.CAS == 0:
			k.err = errNoCAS
		case isPlaceholder(res):
		case added.Err != nil:
			k.fail(added)
		case res.Err != nil:
			k.fail(res)
		}
	}
}

func (push) onSource(e *errand) {
	for i := range e.aside.Ops {
		e.aside.Ops[i].Options |= store.Attributes
	}
	e.onRedis(e.share())
	for i := range e.aside.Ops {
		dropAttributes(&e.aside.Ops[i], errAttributes)
	}
}

// dropAttributes leaves only the value of what op has read with the option Attributes.
// If that would lose some, op fails with refusal.
func dropAttributes(op *store.Op, refusal error) {
	if res := &op.Result; res.Status == store.OK && op.Options.Has(store.Attributes) {
		var attributes []byte
		if attributes, res.Value, _ = store.SplitAttributes(res.Value); len(attributes) > 0 {
			fail(op, refusal)
		}
	}
}

func (push) fill(_ *errand, k *key, item *store.Result) store.Op {
	op := store.Op{
		Verb: store.Set, Key: k.name, Value: item.Value, Flags: item.Flags, TTL: expiryIn(max(item.TTL, 0)),
		Options: store.WithCompare, Compare: k.token,
	}
	if k.state = item.State; !k.state.Has(store.Stale) {
		op.Options |= store.IgnoreCAS
	}
	return op
}

// stored returns a key's fate after its placeholder was to be replaced. If the CAS did not
// match, the fate stays undecided, since the key may hold another placeholder.
func (push) stored(status store.Status) fate {
	if status == store.OK {
		return copied
	}
	return undecided
}

func (push) onTarget(e *errand) { e.onOld() }

// settle removes the placeholders that were not filled, and marks the items that are
// stale or leased. Whoever finds the item pushed marks it too, since it goes on to
// remove it from Redis and to serve it.
func (push) settle(e *errand, keys []key) {
	add(&e.pushed, count(keys, copied))
	// What was found in the old pool is Redis's item only if Redis still has that.
	e.begin()
	for i := range keys {
		if k := &keys[i]; k.fate == present && k.state.Has(store.Stale|store.Leased) {
			e.add(i, lookAt(k.name))
		}
	}
	e.onRedis(e.share())
	for i, at := range e.from {
		keys[at].state = e.aside.Ops[i].Result.State
	}

	e.begin()
	for i := range keys {
		k := &keys[i]
		if !k.arrived() {
			if k.token != 0 {
				e.add(i, removeIf(k.name, k.token))
			}
			continue
		}
		if k.state.Has(store.Stale) && !k.markedStale {
			e.add(i, e.source.Unlease(k.name, k.token))
		}
		if k.state.Has(store.Leased) {
			e.add(i, store.Op{Verb: store.Get, Key: k.name, Options: store.WithRecache | store.NoBump, Recache: math.MaxInt32})
		}
	}
	e.onOld() // A server without meta commands refuses the marks, and has no use for them.
}

func (k *key) arrived() bool { return k.fate == copied || k.fate == present }
