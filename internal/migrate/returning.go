package migrate

import (
	"errors"
	"fmt"
	"time"

	"github.com/redcouch/redcouch/store"
)

var errLocked = fmt.Errorf("%w: the item is locked in Redis, and the old pool has no locks", store.ErrUnavailable)

// goBack runs a batch while the old pool takes over again. It mirrors warm.
func (m *move) goBack(b *store.Batch, withRedis bool) {
	e := m.newErrand(b, time.Now().Add(b.Timeout))
	defer e.done()
	for i := range b.Ops {
		if op := &b.Ops[i]; op.Result.Status == 0 {
			e.note(op.Key, i)
		}
	}
	if withRedis {
		e.lookInRedis()
		e.carry(push{}, 0)
		e.removeFromRedis()
		e.answerStuck()
	}
	e.runOnOld()
}

// lookInRedis finds the keys that Redis has. One that it lacks it will lack for
// good, since nothing is stored there any more.
func (e *errand) lookInRedis() {
	e.begin()
	for i := range e.keys {
		e.add(i, lookAt(e.keys[i].name))
	}
	e.onRedis(e.share())
	for i := range e.keys {
		res, k := &e.aside.Ops[i].Result, &e.keys[i]
		k.atSource, k.size, k.state, k.err = res.Status == store.OK, res.Size, res.State, res.Err
		if res.Status == store.NotFound {
			k.fate = absent
		}
	}
}

// removeFromRedis leaves each key either without a copy in Redis, or with an error.
func (e *errand) removeFromRedis() {
	e.begin()
	for i := range e.keys {
		k := &e.keys[i]
		// An item that the old pool does not take must not stop what would replace it.
		op := &e.batch.Ops[k.first]
		if (isPlainDelete(op) || isPlainSet(op)) && (errors.Is(k.err, store.ErrRefused) || errors.Is(k.err, store.ErrOutOfMemory)) && k.atSource {
			k.err, k.dropped = nil, true
		}
		if k.atSource && k.err == nil {
			e.add(i, store.Op{Verb: store.Delete, Key: k.name, Options: store.StatusOnly})
		}
	}
	e.onRedis(e.share())
	for i, at := range e.from {
		if res := &e.aside.Ops[i].Result; res.Status == store.Locked {
			e.keys[at].err = errLocked
		} else if res.Err != nil {
			e.keys[at].err = notRun("removing the copy in Redis", res.Err)
		}
	}
}

func isPlainSet(op *store.Op) bool {
	return op.Verb == store.Set && op.Mode == 0 && !op.Options.Has(store.WithCompare)
}

// answerStuck serves the items that have to stay in Redis from there, and fails
// their writes.
func (e *errand) answerStuck() {
	e.begin()
	for i := range e.batch.Ops {
		op := &e.batch.Ops[i]
		switch k := e.find(op.Key); {
		case op.Result.Status != 0 || k.err == nil:
		case op.Writes() || !k.atSource:
			fail(op, k.err)
		default:
			e.add(i, *op)
		}
	}
	e.onRedis(e.share())
	for i, at := range e.from {
		if res := &e.aside.Ops[i].Result; res.Status != store.NotFound { // or else it has moved since
			e.batch.Ops[at].Result = *res
		}
	}
}
