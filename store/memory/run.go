package memory

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// run carries the operations of one batch, one at a time. Each verb's method
// turns next, a copy of the item's content, into what the item is to hold. Only
// the status OK makes it so. The Redis store's verbs.lua has the same shape.
type run struct {
	store     *Store
	batch     *store.Batch
	namespace string
	now       int64         // Unix milliseconds
	age       time.Duration // of the store
	cut       time.Duration // items born by this age are flushed; -1 if there is no cut
	shared    *byte         // the last large value that the batch has room for

	op    *store.Op
	tick  int64
	found bool
	next  content
}

func (r *run) apply(name []byte) {
	st := &r.store.stripes[maphash.Bytes(r.store.seed, name)%stripeCount]
	st.mu.Lock()
	defer st.mu.Unlock()

	r.cut = r.store.cut(r.namespace)
	op, it := r.op, st.find(name, r.now)
	if it != nil && it.born <= r.cut {
		st.remove(it)
		it = nil
	}
	r.found, r.next = it != nil, content{}
	if r.found {
		r.next = it.content
	}
	status := r.decide()
	if limit := r.store.maxBytes; status == store.OK && limit > 0 && footprint(len(name), r.next.size()) > limit {
		status = store.TooLarge
		if r.found && op.DropsOld() {
			st.remove(it)
		}
	}
	if status != store.OK {
		if r.found && status == store.NotStored {
			st.bump(it, r.tick) // a refused add shows that the item is wanted
		}
		op.Result = store.Result{Status: status, Size: op.Result.Size}
		return
	}
	r.describe()

	if r.next.expired(r.now) {
		if r.found {
			st.remove(it)
		}
		return
	}
	if !r.found {
		it = st.insert(name)
	}
	st.update(it, &r.next)
	if !r.found || !op.Options.Has(store.NoBump) {
		st.bump(it, r.tick)
	}
}

func (r *run) decide() store.Status {
	switch r.op.Verb {
	case store.Get:
		return r.get()
	case store.Set:
		return r.set()
	case store.Delete:
		return r.delete()
	case store.Arithmetic:
		return r.count()
	case store.Lock:
		return r.lock()
	default:
		return r.unlock()
	}
}

func (r *run) describe() {
	res, c := &r.op.Result, &r.next
	res.Status, res.Flags, res.CAS, res.Size = store.OK, c.flags, c.cas, len(c.value)
	if rules.ReturnsValue(r.op) {
		if res.Value = c.value; r.has(store.Attributes) {
			res.Value = store.JoinAttributes(*cmp.Or(c.attributes, new([]byte)), c.value)
		}
	}
	if r.op.Options.Has(store.WantTTL) {
		res.TTL, res.ExpiresAt = rules.TTL(c.expires, r.now), rules.ExpiresAt(c.expires)
		if r.op.Verb != store.Get && r.op.Verb != store.Arithmetic {
			res.PriorTTL = res.TTL
		}
	}
}

func (r *run) has(o store.Option) bool { return r.op.Options.Has(o) }
func (r *run) locked() bool            { return r.next.lockedUntil > r.now }
func (r *run) matches() bool           { return r.has(store.WithCompare) && r.op.Compare == r.next.cas }
func (r *run) lockedOut() bool         { return r.locked() && !r.matches() }

// mismatches is the check of appends and counters, to which 0 means any CAS.
func (r *run) mismatches() bool {
	return r.has(store.WithCompare) && r.op.Compare != 0 && !r.matches()
}

// stamp marks next as written: it gets a new CAS, and loses its lock.
func (r *run) stamp() {
	c := &r.next
	c.used, c.lockedUntil = r.now, 0
	if r.has(store.WithCAS) {
		c.cas = r.op.NewCAS
		return
	}
	// An override may have put the item ahead of the counter.
	if fresh := r.store.lastCAS.Add(1); c.cas < fresh || c.cas >= math.MaxInt64 {
		c.cas = fresh
	} else {
		c.cas++
	}
}

// replace gives next a new value, without the old one's state.
func (r *run) replace(value []byte, flags uint32, expires int64) {
	r.next = content{value: slices.Clip(value), flags: flags, expires: expires, cas: r.next.cas, born: r.next.born, attributes: r.next.attributes}
	r.stamp()
}

// create is replace for a value that owes nothing to the old item, so that a
// flush which began earlier spares it.
func (r *run) create(value []byte, flags uint32, expires int64) {
	r.replace(value, flags, expires)
	r.next.born = max(r.age, r.cut+1)
}

func (r *run) vivify(value []byte, flags uint32) {
	r.create(value, flags, rules.Deadline(r.op.Vivify, r.now))
	r.op.Result.State |= store.Created
	r.notePriorTTL(0)
}

func (r *run) notePriorTTL(expires int64) {
	if r.has(store.WantTTL) {
		r.op.Result.PriorTTL = rules.TTL(expires, r.now)
	}
}

func (r *run) touch() {
	r.notePriorTTL(r.next.expires)
	if r.has(store.WithTTL) {
		r.next.expires = rules.Deadline(r.op.TTL, r.now)
	}
}

// reserve takes room for the value, if the operation returns it. The reply
// refers to the value, and so keeps it in memory even if the item is evicted.
func (r *run) reserve() bool {
	value := r.next.value
	if r.has(store.Attributes) { // The reply is a copy.
		r.op.Result.Size = store.AttributesHeader + r.next.size()
		return rules.Reserve(r.batch, r.op.Result.Size)
	}
	large := len(value) >= rules.ShareFrom
	if !rules.ReturnsValue(r.op) || large && r.shared == &value[0] {
		return true
	}
	if !rules.Reserve(r.batch, len(value)) {
		r.op.Result.Size = len(value)
		return false
	}
	if large {
		r.shared = &value[0]
	}
	return true
}

func (r *run) get() store.Status {
	c, res := &r.next, &r.op.Result
	won := !r.found
	switch {
	case !r.found && !r.has(store.WithVivify):
		return store.NotFound
	case !r.found:
		r.vivify(nil, 0)
	case r.has(store.WithTTL) && r.locked():
		return store.Locked
	case !r.reserve():
		return store.Deferred
	default:
		judged := c.expires
		r.touch()
		if !r.has(store.RecacheFirst) {
			judged = c.expires
		}
		won = rules.WinsLease(r.op, c.state, rules.TTL(judged, r.now), r.now)
	}

	res.State |= c.state &^ store.Fetched
	if r.locked() {
		res.State |= store.Held
	}
	if won {
		res.State |= store.Won
		c.state |= store.Leased
	}
	if r.has(store.WantAccess) {
		res.State |= c.state & store.Fetched
		res.Idle = max(r.now/1000-c.used/1000, 0)
	}
	if rules.CountsRead(r.op) {
		c.state |= store.Fetched
		c.used = r.now
	}
	return store.OK
}

func (r *run) set() store.Status {
	op, c := r.op, &r.next
	switch {
	case op.Mode == store.Add && r.found:
		return store.NotStored
	case r.lockedOut():
		return store.Locked
	case op.Mode == store.Append || op.Mode == store.Prepend:
		return r.join()
	case op.Mode == store.Add || !r.has(store.WithCompare):
		if op.Mode == store.Replace && !r.found {
			return store.NotStored
		}
	case !r.found:
		return store.NotFound
	case op.Compare == 0:
		return store.Exists
	case op.Compare < c.cas && r.has(store.Invalidate):
		state := c.state&store.Leased | store.Stale
		r.replace(bytes.Clone(op.Value), op.Flags, c.expires)
		c.state = state
		return store.OK
	case op.Compare != c.cas:
		return store.Exists
	}
	expires := rules.Deadline(op.TTL, r.now)
	if r.found && r.has(store.KeepTTL) {
		expires = c.expires
	}
	value := op.Value
	if r.has(store.Attributes) {
		var attributes []byte
		attributes, value, _ = store.SplitAttributes(value) // Admit has checked it.
		if c.attributes = nil; len(attributes) > 0 {
			c.attributes = new(bytes.Clone(attributes))
		}
	}
	// A write that depends on the old item must not outlive a flush that takes that.
	if r.found && (r.has(store.WithCompare) || op.Mode == store.Replace) {
		r.replace(bytes.Clone(value), op.Flags, expires)
	} else {
		r.create(bytes.Clone(value), op.Flags, expires)
	}
	return store.OK
}

func (r *run) join() store.Status {
	op, c := r.op, &r.next
	switch limit := r.batch.MaxValueSize; {
	case !r.found && !r.has(store.WithVivify):
		return store.NotStored
	case !r.found:
		r.vivify(bytes.Clone(op.Value), op.Flags)
	case r.mismatches():
		return store.Exists
	case limit > 0 && len(c.value)+len(op.Value) > limit:
		return store.TooLarge
	case op.Mode == store.Append:
		r.replace(slices.Concat(c.value, op.Value), c.flags, c.expires)
	default:
		r.replace(slices.Concat(op.Value, c.value), c.flags, c.expires)
	}
	return store.OK
}

func (r *run) delete() store.Status {
	c := &r.next
	switch {
	case !r.found:
		return store.NotFound
	case r.lockedOut():
		return store.Locked
	case r.has(store.WithCompare) && !r.matches():
		return store.Exists
	case r.has(store.DropValue):
		r.replace(nil, r.op.Flags, 0)
	case r.has(store.Invalidate):
		r.stamp()
	default:
		r.replace(nil, 0, r.now)
		return store.OK
	}
	r.touch()
	if r.has(store.Invalidate) {
		c.state = c.state&^store.Leased | store.Stale
	}
	return store.OK
}

func (r *run) lock() store.Status {
	switch {
	case !r.found:
		return store.NotFound
	case r.locked():
		return store.Locked
	case !r.reserve():
		return store.Deferred
	}
	r.stamp()
	r.next.lockedUntil = r.now + r.op.LockFor.Milliseconds()
	return store.OK
}

func (r *run) unlock() store.Status {
	switch {
	case !r.found:
		return store.NotFound
	case !r.locked():
		return store.NotLocked
	case r.op.Compare != r.next.cas:
		return store.Locked
	}
	r.next.lockedUntil = 0
	return store.OK
}
