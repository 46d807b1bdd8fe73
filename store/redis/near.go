package redis

import (
	"slices"
	"time"

	"github.com/redcouch/redcouch/routing"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/ledger"
	"github.com/redcouch/redcouch/store/redis/near"
)

var _ store.NearCacher = (*Store)(nil)

// SetNearCacheSize implements store.NearCacher. The cache starts off.
func (s *Store) SetNearCacheSize(bytes int64) { s.nearCache.Resize(bytes) }

// NearCacheStats implements store.NearCacher.
func (s *Store) NearCacheStats() store.NearCacheStats { return s.nearCache.Stats() }

// nearRun is a batch's use of the near cache.
type nearRun struct {
	table  *near.Table   // nil if it makes none
	now    time.Duration // when the batch began
	key    []byte        // scratch space
	steps  []nearStep
	feeds  []nearFeed
	hashes []uint64
	sink   byte // see near.Entry.Touch
	tally  near.Tally
}

// nearStep is one read's use of the near cache.
type nearStep struct {
	hash   uint64      // of its Redis key
	entry  *near.Entry // its call is a barrier
	ticket near.Ticket // its call is a fill
	looked bool        // it has had its chance of a hit
	shared bool        // other reads may have the same barrier
	fields bool        // its fill has asked when the fields expire
}

// nearFeed is a batch's use of the entries of one feed.
type nearFeed struct {
	*near.Feed
	waiting int  // the entries that need a barrier
	lax     bool // some read may be stale
	fresh   bool // such a read needs no barrier. Otherwise a shared one makes it so.
}

// fills reports whether the step's call is a fill.
func (st *step) fills() bool { return st.near != nil && st.near.ticket.Valid() }

// looksNear is false for a read that follows another operation on its key, or
// travels with writes.
func (st *step) looksNear() bool {
	return st.method == plainRead && st.share == 0 && (st.turn == nil || st.turn.previous < 0 && !st.turn.early)
}

// openNear follows admit. It looks up every read, and answers those that need no barrier.
func (r *run) openNear() {
	// Under a cut, only Redis knows which items are gone. The flush removes them
	// before the cut ends, and that invalidates their entries.
	t, n, ops := r.store.nearCache.Table(), &r.near, r.batch.Ops
	if t == nil || r.cut != 0 || r.batch.NoNearCache {
		return
	}
	reads := 0
	for _, i := range r.pending {
		if r.steps[i].looksNear() {
			reads++
		}
	}
	if reads == 0 {
		return
	}
	tally, worth := t.Begin(reads, r.batch.MaxStale > 0)
	if !worth {
		return
	}
	n.steps = slices.Grow(n.steps, reads)
	for _, i := range r.pending {
		if key, st := ops[i].Key, &r.steps[i]; st.looksNear() {
			n.steps = append(n.steps, nearStep{hash: t.Hash(r.redisKey(r.prefixOf(key), key))})
			st.near = &n.steps[len(n.steps)-1]
			n.hashes = append(n.hashes, st.near.hash)
		}
	}
	n.table, n.now, n.sink, n.tally = t, t.Now(), t.Warm(n.hashes), tally
	for _, i := range r.pending {
		if st := &r.steps[i]; st.near != nil {
			r.findNear(&ops[i], st)
		}
	}
}

func (r *run) findNear(op *store.Op, st *step) {
	n := &r.near
	entry, ticket := n.table.Find(st.near.hash, r.redisKey(r.prefixOf(op.Key), op.Key), n.now)
	if st.near.ticket = ticket; entry == nil {
		return
	}
	f := n.feedOf(entry)
	// A read for a CAS or a lease is exact.
	if r.batch.MaxStale > 0 && op.Options&(store.IgnoreCAS|store.WithVivify) == store.IgnoreCAS {
		if !f.lax {
			f.lax, f.fresh = true, f.Vouches(n.now, r.batch.MaxStale)
		}
		if f.fresh {
			r.answerNear(op, entry)
			return
		}
	}
	st.near.entry = entry
	f.waiting++
}

func (n *nearRun) feedOf(entry *near.Entry) *nearFeed {
	for i := range n.feeds {
		if n.feeds[i].Feed == entry.Feed() {
			return &n.feeds[i]
		}
	}
	n.feeds = append(n.feeds, nearFeed{Feed: entry.Feed()})
	return &n.feeds[len(n.feeds)-1]
}

// touchEntries loads the batch's entries into the processor's cache again. Other batches
// have pushed them out while the barriers were under way.
func (r *run) touchEntries() {
	var sink byte
	for i := range r.near.steps {
		if e := r.near.steps[i].entry; e != nil {
			sink += e.Touch()
		}
	}
	r.near.sink = sink
}

// closeNear follows the batch's last reply.
func (r *run) closeNear() {
	if r.batch.MaxStale > 0 {
		r.forgetWritten()
	}
	if n := &r.near; n.table != nil {
		if r.planned == 0 {
			n.tally.SavedTrip()
		}
		n.table.Count(n.tally)
		clear(n.steps)
		clear(n.feeds)
		*n = nearRun{key: n.key, steps: n.steps[:0], feeds: n.feeds[:0], hashes: n.hashes[:0]}
	}
}

// forgetWritten lets clients read their own writes, with no barrier to wait for
// the invalidations.
func (r *run) forgetWritten() {
	t := r.store.nearCache.Table()
	if t == nil {
		return
	}
	for i := range r.batch.Ops {
		if op := &r.batch.Ops[i]; op.Writes() {
			t.Forget(r.redisKey(r.prefixOf(op.Key), op.Key), op.Result.Status == store.OK && op.Verb != store.Get)
		}
	}
}

// redisKey is valid until the next call.
func (r *run) redisKey(prefix string, key []byte) []byte {
	r.near.key = append(append(r.near.key[:0], prefix...), key...)
	return r.near.key
}

// lookNear reports whether an entry is to answer op, and has then made its call.
func (r *run) lookNear(op *store.Op, st *step) bool {
	n, c := st.near, &r.calls
	if n.entry == nil {
		if n.looked && st.method == plainRead && !st.otherFormat {
			// Its entry has turned out to be gone.
			_, n.ticket = r.near.table.Find(n.hash, r.redisKey(r.prefixOf(op.Key), op.Key), r.near.now)
		}
		return false
	}
	f := r.near.feedOf(n.entry)
	n.looked, n.shared = true, f.lax && !f.fresh || f.waiting >= f.SharedFrom()
	if n.shared {
		if st.call = c.SharedBarrier(f.Feed); st.call >= 0 {
			return true
		}
	}
	if f.InCluster {
		// The barrier names the key, since a master that was deposed or is cut off still
		// answers commands without one.
		st.call = c.NearBarrier(r.prefixOf(op.Key), op.Key, f.Feed)
		c.Command("PTTL", 0)
	} else {
		st.call = c.NearBarrier(ledger.Keys[0], nil, f.Feed)
		c.Command("HMGET", 1)
		c.String(ledger.IDField)
	}
	if c.Expect(0); n.shared {
		c.Share(f.InCluster)
		r.near.tally.Barrier(f.SharedFrom())
	} else {
		r.near.tally.Barrier(1)
	}
	return true
}

// receiveBarrier answers op from its entry, or leaves it to be read from Redis.
// It reports false if the barrier has failed as a read would have.
func (r *run) receiveBarrier(op *store.Op, st *step, reply routing.Reply) bool {
	entry := st.near.entry
	st.near.entry = nil
	switch {
	case reply.Outcome != routing.Answered:
		return reply.Outcome == routing.Refused || reply.Outcome == routing.NoRoom
	case len(reply.Values) == 1 && reply.Values[0].Kind == routing.Nil:
		r.tenancy.renew(stepTimeout) // which gives the database a name again
	case st.near.shared:
		entry.Feed().Prove(r.near.now)
	case len(reply.Values) != 1 || reply.Values[0].Int == -2:
		// Its slot has left and come back.
		r.near.table.Forget(r.redisKey(r.prefixOf(op.Key), op.Key), false)
	}
	r.answerNear(op, entry)
	return true
}

// answerNear gives op the item of entry, if that is still live.
func (r *run) answerNear(op *store.Op, entry *near.Entry) {
	it, live := r.near.table.Confirm(entry)
	switch size := len(it.Value); {
	case !live:
	case size > unmetered && !r.room.Reserve(size):
		// The reply may keep the value in memory for longer than the cache does.
		op.Result = store.Result{Status: store.Deferred, Size: size}
		r.near.tally.Reads--
	default:
		op.Result = store.Result{Status: store.OK, Value: it.Value, Size: size, Flags: it.Flags, CAS: it.CAS}
		r.near.tally.Hit(size)
	}
}
