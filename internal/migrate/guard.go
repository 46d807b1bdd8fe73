package migrate

import (
	"errors"
	"fmt"
	"slices"

	"github.com/redcouch/redcouch/store"
)

// A slow push can leave its placeholder in the old pool after the item has been
// pushed by another, and then deleted. To memcached that is an item: add would fail
// on it, and replace succeed. So a write that depends on the item looks first, and
// is sent in a form that shows whether a placeholder has come in between.

// maxGuarded bounds the tries. A key that changes that often has no slow push
// left, and its write is then sent as it is.
const maxGuarded = 8

var errBehind = fmt.Errorf("%w: an earlier operation on the key failed", store.ErrUnavailable)

// guard is a key's part in one wave of runOnOld.
type guard struct {
	// busy says that the wave has operations of the key, and closed that it takes no more.
	busy, closed bool
	// behind is the result of all later operations, if it has a status.
	behind store.Result

	// These are of the write that is being guarded.
	tries   int
	seen    store.Result // by the look
	refusal store.Result // of the last try, which stands if the item has not changed
}

// runOnOld runs the operations that have no result yet, in waves that each have at
// most one guarded write of a key.
func (e *errand) runOnOld() {
	for e.guards = slices.Grow(e.guards, len(e.keys))[:len(e.keys)]; e.planWave(); {
		e.begin()
		for _, at := range e.wave {
			if op := &e.batch.Ops[at]; e.guarding(op) {
				e.add(at, lookAt(op.Key))
			}
		}
		e.onOld()
		for i, at := range e.from {
			e.guardOf(&e.batch.Ops[at]).seen = e.aside.Ops[i].Result
		}

		e.begin()
		for _, at := range e.wave {
			if op := &e.batch.Ops[at]; e.guarding(op) {
				e.sendGuarded(at, op)
			} else {
				e.add(at, *op)
			}
		}
		e.aside.Room = e.batch.Room
		e.onOld()
		e.keepValues()
		for i, at := range e.from {
			if op, res := &e.batch.Ops[at], &e.aside.Ops[i].Result; !e.guarding(op) || e.guardOf(op).stands(op, res) {
				e.conclude(at, *res)
			}
		}
	}
}

func (e *errand) guardOf(op *store.Op) *guard { return &e.guards[e.indexOf(op.Key)] }

func (e *errand) guarding(op *store.Op) bool {
	return op.Writes() && !isPlainSet(op) && op.Verb < store.Lock && e.guardOf(op).tries <= maxGuarded
}

// planWave chooses the operations that can go together, and reports whether there are any.
func (e *errand) planWave() bool {
	e.wave = e.wave[:0]
	for i := range e.guards {
		e.guards[i].busy, e.guards[i].closed = false, false
	}
	for i := range e.batch.Ops {
		op := &e.batch.Ops[i]
		if op.Result.Status != 0 {
			continue
		}
		switch g, guarded := e.guardOf(op), e.guarding(op); {
		case g.behind.Status != 0:
			op.Result = g.behind
		case g.closed, guarded && g.busy:
			g.closed = true
		default:
			if g.busy, g.closed, e.wave = true, guarded, append(e.wave, i); guarded {
				g.tries++
			}
		}
	}
	return len(e.wave) > 0
}

func creates(op *store.Op) bool { return op.Mode == store.Add || op.Options.Has(store.WithVivify) }

// needsCAS is true of the writes that would succeed on a placeholder, and tell the
// client of an item that was not there.
func needsCAS(op *store.Op) bool {
	return !op.Options.Has(store.WithCompare) && (op.Verb == store.Delete && !op.Options.Has(store.Invalidate) || op.Mode == store.Replace)
}

// sendGuarded adds op to the step, unless the look has answered it.
func (e *errand) sendGuarded(at int, op *store.Op) {
	g := e.guardOf(op)
	switch seen, sent := &g.seen, *op; {
	case seen.Err != nil:
		e.conclude(at, *seen)
	case isPlaceholder(seen):
		// Remove the placeholder even for a write that will miss, or a slow push could still
		// fill it.
		e.add(at, removeIf(op.Key, seen.CAS))
	case seen.Status != store.OK && creates(op):
		e.add(at, sent)
	case seen.Status != store.OK && op.Verb == store.Set && op.Mode != 0, seen.Status == store.OK && op.Mode == store.Add:
		e.conclude(at, store.Result{Status: store.NotStored})
	case seen.Status != store.OK:
		e.conclude(at, store.Result{Status: store.NotFound})
	case g.refusal.Status != 0 && g.refusal.CAS == seen.CAS:
		e.conclude(at, store.Result{Status: g.refusal.Status})
	case op.Options&(store.WithCompare|store.Invalidate) == store.WithCompare && op.Compare != 0 && op.Compare != seen.CAS && op.Verb != store.Arithmetic:
		e.conclude(at, store.Result{Status: store.Exists})
	case needsCAS(op) && seen.CAS != 0:
		sent.Mode, sent.Options, sent.Compare = 0, op.Options|store.WithCompare, seen.CAS
		e.add(at, sent)
	default:
		e.add(at, sent)
	}
}

// stands reports whether res is the result of op. If not, op has had no effect.
func (g *guard) stands(op *store.Op, res *store.Result) bool {
	switch {
	case isPlaceholder(&g.seen):
		if res.Err != nil {
			res.Err = notRun("removing a placeholder", res.Err)
		}
		return res.Err != nil
	case res.Status == store.NotFound:
		return !needsCAS(op) && !creates(op)
	case res.Status == store.NotStored, res.Status == store.Exists, res.Status == store.NonNumeric:
		g.refusal = store.Result{Status: res.Status, CAS: g.seen.CAS}
		return false
	}
	return true
}

func (e *errand) conclude(at int, res store.Result) {
	op := &e.batch.Ops[at]
	if k := e.find(op.Key); k.dropped && at == k.first && res.Status == store.NotFound {
		res.Status = store.OK // Only Redis had the item that this has deleted.
	}
	g := e.guardOf(op)
	op.Result, g.tries, g.refusal = res, 0, store.Result{}
	if res.Status == store.Deferred {
		g.behind.Status = store.Deferred
	} else if errors.Is(res.Err, store.ErrOutcomeUnknown) || errors.Is(res.Err, store.ErrUnavailable) {
		g.behind = store.Result{Status: store.Failed, Err: errBehind}
	}
}
