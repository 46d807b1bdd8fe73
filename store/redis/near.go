package redis

import (
	"slices"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/near"
)

var _ store.NearCacher = (*Store)(nil)

// SetNearCacheSize implements store.NearCacher. The cache starts off.
func (s *Store) SetNearCacheSize(bytes int64) { s.nearCache.Resize(bytes) }

// NearCacheStats implements store.NearCacher.
func (s *Store) NearCacheStats() store.NearCacheStats { return s.nearCache.Stats() }

// nearRun is a batch's use of the near cache.
type nearRun struct {
	table       *near.Table   // nil if it makes none
	now         time.Duration // when the batch began
	key         []byte        // scratch space
	steps       []nearStep
	hashes      []uint64 // likewise
	sink        byte     // see near.Entry.Touch
	hits, reads uint64
}

// nearStep is one read's use of the near cache.
type nearStep struct {
	hash   uint64      // of its Redis key
	entry  *near.Entry // its call is a barrier, which others may share
	ticket near.Ticket // its call is a fill
	looked bool        // it has had its chance of a hit
}

// fills reports whether the step's call is a fill.
func (st *step) fills() bool { return st.near != nil && st.near.ticket.Valid() }

// openNear follows admit.
func (r *run) openNear() {
	// Under a cut, only Redis knows which items are gone. The flush removes them
	// before the cut ends, and that invalidates their entries.
	t, n := r.store.nearCache.Table(), &r.near
	if t == nil || r.cut != 0 {
		return
	}
	n.steps = slices.Grow(n.steps, len(r.pending))
	for _, i := range r.pending {
		if key, st := r.batch.Ops[i].Key, &r.steps[i]; st.method == plainRead {
			n.steps = append(n.steps, nearStep{hash: t.Hash(r.redisKey(r.prefixOf(key), key))})
			st.near = &n.steps[len(n.steps)-1]
			n.hashes = append(n.hashes, st.near.hash)
		}
	}
	if len(n.hashes) > 0 {
		n.table, n.now, n.sink = t, t.Now(), t.Warm(n.hashes)
	}
}

// touchEntries undoes what other batches have done to the processor's cache
// while the barriers were under way.
func (r *run) touchEntries() {
	var sink byte
	for _, i := range r.pending {
		if n := r.steps[i].near; n != nil && n.entry != nil {
			sink += n.entry.Touch()
		}
	}
	r.near.sink = sink
}

func (r *run) closeNear() {
	if n := &r.near; n.table != nil {
		r.store.nearCache.Count(n.hits, n.reads-n.hits)
		clear(n.steps)
		*n = nearRun{key: n.key, steps: n.steps[:0], hashes: n.hashes[:0]}
	}
}

// redisKey is valid until the next call.
func (r *run) redisKey(prefix string, key []byte) []byte {
	r.near.key = append(append(r.near.key[:0], prefix...), key...)
	return r.near.key
}

// lookNear reports whether an entry is to answer op, and has then made its call.
// A read that travels with writes on its key does not look.
func (r *run) lookNear(op *store.Op, st *step) bool {
	if st.method != plainRead || st.otherFormat || st.turn != nil && st.turn.early {
		return false
	}
	prefix, again := r.prefixOf(op.Key), st.near.looked
	entry, ticket := r.near.table.Find(st.near.hash, r.redisKey(prefix, op.Key), r.near.now)
	if st.near.ticket, st.near.looked = ticket, true; again {
		return false
	}
	r.near.reads++
	if entry != nil {
		st.near.entry, st.call = entry, r.calls.NearBarrier(prefix, op.Key, entry.Feed(), entry.Feed().PerKey)
	}
	return entry != nil
}

// receiveBarrier answers op from its entry, or leaves it to be read from Redis.
// It reports false if the barrier has failed as a read would have.
func (r *run) receiveBarrier(op *store.Op, st *step, outcome routing.Outcome) bool {
	entry := st.near.entry
	if st.near.entry = nil; outcome != routing.Answered {
		return outcome == routing.Refused
	}
	it, live := r.near.table.Confirm(entry)
	switch size := len(it.Value); {
	case !live:
	case size > unmetered && !r.room.Reserve(size):
		// The reply may keep the value in memory for longer than the cache does.
		op.Result = store.Result{Status: store.Deferred, Size: size}
		r.near.reads--
	default:
		op.Result = store.Result{Status: store.OK, Value: it.Value, Size: size, Flags: it.Flags, CAS: it.CAS}
		r.near.hits++
	}
	return true
}

// endFill offers the cache what a fill has found. An item with a lock, a lease
// or a stale mark is left out, since time or the reader decides its answer.
func (r *run) endFill(op *store.Op, st *step, it *item) {
	ticket := st.near.ticket
	st.near.ticket = near.Ticket{}
	if op.Result.Status != store.OK || op.Result.State != 0 || it.lockedUntil != 0 {
		r.near.table.Decline(ticket)
		return
	}
	r.near.table.Keep(ticket, near.TrackingOf(r.calls.NearTracking(st.call)), r.near.now, r.redisKey(r.prefixOf(op.Key), op.Key),
		near.Item{Value: it.value, CAS: it.cas, Flags: it.flags})
}
