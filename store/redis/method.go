package redis

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/internal/rules"
)

// method is a way to put an operation to Redis. Every method but the last may
// find that it cannot finish the operation. It then has changed nothing, leaves
// the Result without a status, and names the method for the next step.
type method uint8

const (
	plainRead  method = iota // HMGET or GET
	timedRead                // that, PTTL and TIME in a transaction
	plainWrite               // SET, UNLINK or EXPIRE
	dropOld                  // UNLINK, after a full Redis has refused a plain SET
	patched                  // the changed bytes of a large string
	carried                  // a placeholder's call in its usual form
	scripted                 // any operation on an item of any encoding
)

// approach is how an operation is put to Redis in its next step.
type approach struct {
	cas         uint64 // that the gateway gave the write
	method      method
	share       uint8 // the place of its key's rule in Terms.Shares, from 1; or 0
	otherFormat bool  // this read is the retry after WRONGTYPE
	counted     bool  // what is under the key was counted as corrupt
	timed       bool  // the read asked for TIME
}

// prepare readies r for the terms of its batch, and returns how long that has waited.
func (r *run) prepare(now, timeout time.Duration) (waited time.Duration) {
	clock := &r.store.clock
	r.encoding = &encodings[r.batch.Encoding]
	// Read the era before the rollbacks. One that is found after this raises the era, so
	// these calls are not sent to its master.
	r.calls.Era = r.store.router.Era()
	r.hidden = r.tenancy.hidden()
	moment, due := r.store.cuts.Latest(r.namespace)
	if r.cut = r.tenancy.cut.Load(); due || r.cut != 0 || r.encoding.gatewayCAS || r.store.timeless.Load() {
		waited = clock.followAt(now, timeout/4)
	}
	if due {
		r.cut = max(r.cut, clock.latestAt(moment))
		clock.pass(r.cut)
	}
	return waited
}

func (r *run) firstMethod(op *store.Op) method {
	switch {
	case op.Verb == store.Get && op.Options&(store.WantValue|store.WantTTL|store.WantAccess|store.WithRecache|store.WithTTL|store.Attributes) == store.WantValue:
		return plainRead
	case r.isPlainWrite(op):
		return plainWrite
	case r.isPatch(op):
		return patched
	case r.fillsCompact(op):
		return carried
	case op.Verb != store.Get || op.Options.Has(store.WithTTL):
		return scripted
	case rules.CountsRead(op) && !r.store.readThisSecond(op.Key):
		// Looking first would most likely fetch the value twice.
		return scripted
	default:
		return timedRead
	}
}

// prefixOf returns what comes before key in Redis.
func (r *run) prefixOf(key []byte) string { return r.space.Before(key, r.batch.IgnoreHashTags) }

// send makes the call for the next step of op.
func (r *run) send(op *store.Op, st *step) {
	switch {
	case st.method == scripted:
		r.sendScript(op, st)
	case st.method == plainWrite, st.method == dropOld:
		r.sendPlainWrite(op, st)
	case st.method == patched:
		r.sendPatch(op, st)
	case st.method == carried:
		r.sendCarry(op, st)
	case st.fills():
		r.sendFill(op, st)
	default:
		r.sendRead(op, st)
	}
}

// countedReads has the second of the last counted read of some keys, whatever
// their namespace. Keys share places, so it may be wrong: it only chooses between methods.
type countedReads [1 << 14]atomic.Uint32

func (s *Store) lastCountedRead(key []byte) *atomic.Uint32 {
	return &s.countedReads[maphash.Bytes(s.seed, key)%uint64(len(s.countedReads))]
}

// readThisSecond notes a counted read, and reports whether key has had another
// in the same second.
func (s *Store) readThisSecond(key []byte) bool {
	second := uint32(s.clock.now() / 1e6)
	return s.lastCountedRead(key).Swap(second) == second
}
