// Package composite runs a batch of a Couchbase SDK, whose operations may be in
// several collections, and may be sub-document calls. A store takes neither.
//
//	Batch ─▶ a wave ─▶ for each collection: Do ─▶ look or edit ─▶ Do, with the CAS
//	           ▲                                                      │
//	           └───── what had to wait, and edits that lost a race ◀──┘
//
// A wave has at most one edit of a key, and nothing after it on that key. So a
// connection's order holds, and many keys share each trip to the store. A Run
// belongs to its connection's goroutine.
package composite

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redcouch/redcouch/store"
)

// Room is a store.Room that takes bytes back, since a document is held only for a wave.
type Room interface {
	store.Room
	Release(n int)
}

// Run is one batch, and what it runs on.
type Run struct {
	Batch *store.Batch
	Room  Room
	Turns *Turns
	// Do is Store.Do.
	Do func(*store.Batch)
	// Collection returns the path of a collection that is not the default one, or "" if it is gone.
	Collection func(id uint32) string
	// Gone ends every wait once it is closed.
	Gone <-chan struct{}

	meter    meter
	timeout  time.Duration
	deadline time.Time
	deferred map[name]bool
}

// name tells an item from all others.
type name struct {
	namespace  string
	collection uint32
	key        string
}

// group is what the operations of one Do have in common. Those with attributes go apart,
// since a store that cannot serve them fails the whole batch.
type group struct {
	collection uint32
	attributes bool
}

var errDropped = fmt.Errorf("%w: the collection has been dropped", store.ErrUnavailable)

// Needed reports whether b is more than a store can take.
func Needed(b *store.Batch) (needed bool) {
	for i := range b.Ops {
		needed = needed || b.Ops[i].Collection != 0 || b.Ops[i].Options.Has(store.Paths)
	}
	return needed
}

// Finish gives each operation its Result.
func (r *Run) Finish() {
	b := r.Batch
	ops, room := b.Ops, b.Room
	r.timeout, r.deadline, r.meter.Room, r.deferred = b.Timeout, time.Now().Add(b.Timeout), r.Room, map[name]bool{}
	tasks, pending := make([]task, len(ops)), make([]*task, len(ops))
	defer func() {
		b.Ops, b.Room, b.Timeout, b.Collection = ops, room, r.timeout, ""
		for i := range tasks {
			tasks[i].endTurn(r.Turns)
		}
	}()
	for i := range ops {
		if pending[i] = tasks[i].open(b.Namespace, &ops[i]); ops[i].Options.Has(store.Paths) {
			b.Room = &r.meter
		}
		// A replica that lags would make an edit lose every race.
		b.ReadFromZone = b.ReadFromZone && !tasks[i].edits()
	}
	for {
		if pending = slices.DeleteFunc(pending, r.settle); len(pending) == 0 {
			return
		}
		// A write that began any later would likely end with an unknown outcome.
		patience := time.Until(r.deadline) - r.timeout/4
		wave, waiting := r.nextWave(pending)
		if patience <= 0 || len(wave) == 0 && !pending[0].takeTurn(r.Turns, patience, r.Gone) {
			for _, t := range pending {
				t.fail(store.ErrBusy)
			}
			return
		}
		r.runWave(wave, waiting)
	}
}

// settle reports whether t has ended. After a Deferred operation, it defers all later ones on the key.
func (r *Run) settle(t *task) bool {
	switch status := &t.op.Result.Status; {
	case *status == store.Deferred:
		r.deferred[t.name] = true
	case *status == 0 && r.deferred[t.name]:
		*status = store.Deferred
	case *status == 0:
		return false
	}
	t.endTurn(r.Turns)
	return true
}

// nextWave picks the tasks that may run now. It also reports whether any of the
// others, here or on another connection, waits for an edit among them.
func (r *Run) nextWave(pending []*task) (wave []*task, waiting bool) {
	type use struct {
		group
		closed bool // nothing more may join on the key
		looked bool // a lookup has joined, which may yet lack room for its reply
	}
	uses := make(map[name]use, len(pending))
	for _, t := range pending {
		u, seen := uses[t.name]
		joins := !seen || !u.closed && u.group == t.group && (!u.looked || !t.op.Writes())
		if joins && t.edits() {
			joins = t.takeTurn(r.Turns, 0, nil)
			waiting = waiting || joins && t.turn.contended()
		}
		if joins {
			wave = append(wave, t)
		}
		waiting = waiting || u.closed
		uses[t.name] = use{t.group, !joins || t.edits(), u.looked || t.op.Options.Has(store.Paths)}
	}
	return wave, waiting
}

// yieldEvery is how many waves a queue of edits has, on average, between two pauses.
const yieldEvery = 8

func (r *Run) runWave(wave []*task, waiting bool) {
	began, won := time.Now(), false
	for len(wave) > 0 {
		var some []*task
		first := wave[0].group
		wave = slices.DeleteFunc(wave, func(t *task) bool {
			if t.group == first {
				some = append(some, t)
			}
			return t.group == first
		})
		won = r.runGroup(first, some) || won
	}
	// When two gateways edit one key, the one whose write succeeded reads again first, and so
	// succeeds again. It pauses now and then, or the other's edits would fail until it is idle.
	if won && waiting && rand.N(yieldEvery) == 0 { //nolint:gosec // only spreads pauses
		time.Sleep(min(time.Since(began), r.timeout/20))
	}
}

// runGroup reports whether it stored an edit.
func (r *Run) runGroup(g group, tasks []*task) (won bool) {
	b := r.Batch
	if b.Collection = ""; g.collection != 0 {
		if b.Collection = r.Collection(g.collection); b.Collection == "" {
			for _, t := range tasks {
				t.fail(errDropped)
			}
			return false
		}
	}
	reads := make([]store.Op, len(tasks))
	for i, t := range tasks {
		reads[i] = t.first()
	}
	r.do(reads)
	var writes []store.Op
	var writers []*task
	for i, t := range tasks {
		if write, ok := t.proceed(&reads[i].Result, &r.meter, b.MaxValueSize); ok {
			writes, writers = append(writes, write), append(writers, t)
		}
	}
	r.do(writes)
	for i, t := range writers {
		won = t.conclude(&writes[i].Result) || won
	}
	kept := 0
	for _, t := range tasks {
		kept += len(t.op.Result.Value)
	}
	r.meter.keep(kept)
	return won
}

func (r *Run) do(ops []store.Op) {
	if len(ops) > 0 {
		r.Batch.Ops, r.Batch.Timeout = ops, max(time.Until(r.deadline), r.timeout/4)
		r.Do(r.Batch)
	}
}
