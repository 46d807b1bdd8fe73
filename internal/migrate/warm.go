package migrate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
)

// warm runs a batch while Redis takes over. A batch of reads that all hit costs
// what it does without a migration.
func (m *move) warm(b *store.Batch) {
	deadline := time.Now().Add(b.Timeout)
	var e *errand
	if n := countWrites(b.Ops); n > 0 {
		add(&m.written, n)
		e = m.newErrand(b, deadline)
		e.clearTheWay()
		e.runCleared()
	} else {
		m.store.redis.Do(b)
	}
	hits, misses := countReads(b.Ops)
	add(&m.redisHits, hits)
	if misses > 0 {
		if e == nil {
			e = m.newErrand(b, deadline)
		}
		e.checkMisses()
		now, misses := countReads(b.Ops)
		add(&m.oldHits, now-hits)
		add(&m.misses, misses)
	}
	if e != nil {
		e.done()
	}
}

func countWrites(ops []store.Op) (n int) {
	for i := range ops {
		if ops[i].Writes() {
			n++
		}
	}
	return n
}

// look asks the old pool which of the keys from first on it has. One that it
// lacks it will lack for good, since nothing is stored there any more.
func (e *errand) look(first int) {
	if e.flushIsDue() {
		// Nothing is pulled, but a write still deletes what the flush has yet to reach.
		for i := first; i < len(e.keys); i++ {
			e.keys[i].atSource, e.keys[i].fate = true, absent
		}
		return
	}
	e.begin()
	for i := first; i < len(e.keys); i++ {
		e.add(i, lookAt(e.keys[i].name))
	}
	pull{}.onSource(e)
	for i, at := range e.from {
		res, k := &e.aside.Ops[i].Result, &e.keys[at]
		k.atSource, k.size, k.err = res.Status == store.OK, res.Size, res.Err
		k.heed(res)
	}
}

// clearTheWay moves to Redis each item that the batch writes. Afterwards a key
// either has no old copy, or has an error.
//
// Even a plain set pulls first. If it wrote Redis before the old copy was gone,
// an eviction in between would bring the old value back. If it deleted that
// without a pull, readers would miss until the write arrived.
func (e *errand) clearTheWay() {
	for i := range e.batch.Ops {
		if op := &e.batch.Ops[i]; op.Writes() && valid(op) && e.source.MayHold(op.Key) {
			e.note(op.Key, i)
		}
	}
	e.look(0)
	e.carry(pull{}, 0)

	for i := range e.keys {
		switch k, op := &e.keys[i], &e.batch.Ops[e.keys[i].first]; {
		case errors.Is(k.err, store.ErrOutOfMemory) && isPlainDelete(op):
			k.err = nil // A full Redis must not stop an invalidation.
		case k.err != nil && isMisfit(k.err) && (isPlainDelete(op) || isPlainSet(op)):
			k.err = nil // Nor must an item that no rule takes stop what replaces it.
		}
	}
	e.deleteOldCopies()
}

// deleteOldCopies follows a carry. It gives a key whose copy stays an error.
func (e *errand) deleteOldCopies() {
	e.begin()
	for i := range e.keys {
		if k := &e.keys[i]; k.atSource && k.err == nil {
			e.add(i, store.Op{Verb: store.Delete, Key: k.name})
		}
	}
	e.onOld()
	for i, at := range e.from {
		if err := e.aside.Ops[i].Result.Err; err != nil {
			e.keys[at].err = notRun("deleting the old copy", err)
		}
	}
}

func isPlainDelete(op *store.Op) bool {
	return op.Verb == store.Delete && op.Options&^store.StatusOnly == 0
}

// notRun is the error of a client's operation after a step before it failed.
// Whatever became of that step, the operation itself has not run.
func notRun(step string, err error) error {
	if errors.Is(err, store.ErrOutcomeUnknown) {
		return fmt.Errorf("%w: %s: %s", store.ErrUnavailable, step, err.Error())
	}
	return err
}

// runCleared runs the batch on Redis, but for the writes whose way is not clear.
func (e *errand) runCleared() {
	b := e.batch
	if !slices.ContainsFunc(e.keys, func(k key) bool { return k.err != nil }) {
		b.Timeout = e.left()
		e.store.redis.Do(b)
	} else {
		e.begin()
		for i := range b.Ops {
			if k := e.find(b.Ops[i].Key); k != nil && k.err != nil && b.Ops[i].Writes() {
				fail(&b.Ops[i], k.err)
			} else {
				e.add(i, b.Ops[i])
			}
		}
		e.onRedis(e.left())
		e.answer()
	}
	for i := range e.keys {
		k := &e.keys[i]
		k.cleared = k.err == nil
		// This delete went ahead without its pull, so only the old pool had the item.
		if res := &b.Ops[k.first].Result; k.atSource && k.fate == undecided && res.Status == store.NotFound {
			res.Status = store.OK
		}
	}
}

// checkMisses goes on with the reads that Redis had no item for. A miss is true
// only if Redis still lacks the key after the old pool has lacked it, since a
// write may have moved the item in between.
func (e *errand) checkMisses() {
	ops, written := e.batch.Ops, len(e.keys)
	for i := range ops {
		if op := &ops[i]; op.Result.Status == store.NotFound && !op.Writes() && e.source.MayHold(op.Key) {
			e.note(op.Key, i)
		}
	}
	e.look(written)
	e.carry(pull{}, written)

	e.again(false)
	e.onRedis(e.left())
	e.answer()

	// Redis may have had no memory for an item, or have evicted it at once.
	if e.again(true); len(e.from) > 0 {
		e.readOld()
	}

	for i := range ops {
		if op := &ops[i]; op.Result.Status == store.NotFound && !op.Writes() {
			if k := e.find(op.Key); k != nil && k.err != nil && !k.atSource {
				fail(op, k.err) // Its server did not say whether it has the key.
			}
		}
	}
}

// readOld answers the step's reads from the old copies, or else from Redis.
func (e *errand) readOld() {
	e.aside.Room = e.batch.Room
	e.onOld()
	e.keepValues()
	e.answer()
	e.again(true)
	e.onRedis(e.left())
	e.answer()
}

// again begins a step of the reads that missed, or only of those whose key the old
// pool had. The later reads of such a key go too, or they could see an earlier state.
func (e *errand) again(onlyInOld bool) {
	e.begin()
	for i := range e.keys {
		e.keys[i].missed = false
	}
	for i := range e.batch.Ops {
		op := &e.batch.Ops[i]
		if op.Writes() || op.Result.State.Has(store.Won) {
			continue
		}
		if k := e.find(op.Key); k != nil && !k.cleared && (k.atSource && k.fate != absent || !onlyInOld) && (k.missed || op.Result.Status == store.NotFound) {
			k.missed = true
			e.add(i, *op)
		}
	}
}
