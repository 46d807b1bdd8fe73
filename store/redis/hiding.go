package redis

import (
	"context"

	"github.com/redcouch/redcouch/routing/topology"
	"github.com/redcouch/redcouch/store"
	"github.com/redcouch/redcouch/store/redis/ledger"
	"github.com/redcouch/redcouch/store/redis/pulse"
)

// hiding is the rollbacks that still concern a namespace. It is immutable.
type hiding struct {
	of      *pulse.Rollbacks // what they were picked from
	pending pulse.Rollbacks
	sdk     bool // Couchbase SDKs use the namespace, which then keeps its items
}

// hidden returns the rollbacks whose items a batch must not find.
func (t *tenancy) hidden() pulse.Rollbacks {
	h := t.hiding.Load()
	if all := t.store.watch.Rollbacks(); h == nil || h.of != all {
		h = t.pickRollbacks(all)
	}
	switch {
	case len(h.pending) == 0:
		return nil
	case t.keepsItems(h):
		t.settle(h.pending)
		return nil
	case len(t.overdue()) > 0:
		t.sweepSoon()
	}
	return h.pending
}

// keepsItems is for a namespace that has rollbacks, so the beats have begun.
func (t *tenancy) keepsItems(h *hiding) bool {
	return h.sdk || (*t.store.watch.keeps.Load())(t.namespace)
}

// ended notes what the next beat must know of a batch that has run.
func (t *tenancy) ended(b *store.Batch) {
	w, writes, options := t.store.watch, false, store.Option(0)
	for i := range b.Ops {
		writes, options = writes || b.Ops[i].Writes(), options|b.Ops[i].Options
	}
	if writes {
		w.Wrote()
	}
	if !w.busy.Load() {
		w.busy.Store(true)
	}
	if options.Has(store.KeepOld) && !t.sdk.Load() && !t.sdk.Swap(true) {
		t.tell(ledger.Facts{SDK: true})
	}
}

func (t *tenancy) pickRollbacks(all *pulse.Rollbacks) *hiding {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := &hiding{of: all, sdk: t.facts.SDK}
	for _, r := range *all {
		if r.Found > t.facts.Settled && r.Point > t.facts.Swept {
			h.pending = append(h.pending, r)
		}
	}
	t.hiding.Store(h)
	return h
}

// tell puts facts in force in this store at once, and writes them to the ledger. The other
// gateways read them at their next renewal.
func (t *tenancy) tell(facts ledger.Facts) {
	t.learn(facts)
	t.store.tasks.Go(func() { _, _ = t.visit(stepTimeout, false) }) // Otherwise its own next renewal tells.
}

// settle ends the hiding of some rollbacks.
func (t *tenancy) settle(rollbacks pulse.Rollbacks) {
	var facts ledger.Facts
	for _, r := range rollbacks {
		facts.Settled = max(facts.Settled, r.Found)
	}
	t.tell(facts)
}

// overdue returns the rollbacks whose items have been hidden for long enough.
func (t *tenancy) overdue() (due pulse.Rollbacks) {
	s, h := t.store, t.hiding.Load()
	if h == nil || !s.clock.isKnown() {
		return nil
	}
	for _, r := range h.pending {
		if s.clock.now() > r.Found+(hiddenFor+s.watch.grace).Microseconds() && !t.keepsItems(h) {
			due = append(due, r)
		}
	}
	return due
}

// sweepRollbacks removes the items that are overdue.
func (t *tenancy) sweepRollbacks(ctx context.Context) error {
	due := t.overdue()
	if len(due) == 0 {
		return nil
	}
	err := t.remove(ctx, func(_ int64, key string) int64 { return due.PointOf(int(topology.SlotOf([]byte(key)))) }, t.rest)
	if err == nil {
		t.settle(due)
	}
	return err
}

// hiddenBy returns the time by which op's item is from before a rollback, or 0.
func (r *run) hiddenBy(op *store.Op) int64 {
	if r.hidden == nil {
		return 0
	}
	return r.hidden.PointOf(int(topology.SlotOf(r.redisKey(r.prefixOf(op.Key), op.Key))))
}

// judgesBirth reports whether op may meet an item that is too old to count.
func (r *run) judgesBirth(op *store.Op) bool {
	return r.cut != 0 || r.hidden != nil && r.hiddenBy(op) != 0
}

func (r *run) hides(op *store.Op, it *item) bool {
	point := r.hiddenBy(op)
	return point != 0 && it.birth() <= point
}
