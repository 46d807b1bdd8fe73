package composite

import (
	"sync"
	"sync/atomic"
	"time"
)

// Turns lets one connection at a time edit an item, in the order of asking. So only
// edits on different gateways race. A connection waits for one item at most, and holds
// no other meanwhile. The zero value is ready.
type Turns struct {
	mu    sync.Mutex
	items map[item]*turn
}

type item struct {
	namespace string
	name
}

// turn exists while a connection has it or waits for it.
type turn struct {
	item
	taken chan struct{} // holds one value while the turn is taken
	users atomic.Int32
}

func (t *turn) contended() bool { return t.users.Load() > 1 }

func (all *Turns) join(it item) *turn {
	all.mu.Lock()
	defer all.mu.Unlock()
	t := all.items[it]
	if t == nil {
		if all.items == nil {
			all.items = map[item]*turn{}
		}
		t = &turn{item: it, taken: make(chan struct{}, 1)}
		all.items[it] = t
	}
	t.users.Add(1)
	return t
}

func (all *Turns) leave(t *turn) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if t.users.Add(-1) == 0 {
		delete(all.items, t.item)
	}
}

// tryTurn reports whether t has its item's turn, without waiting.
func (t *task) tryTurn(all *Turns, namespace string) bool {
	if t.turn == nil {
		wanted := all.join(item{namespace, t.name})
		select {
		case wanted.taken <- struct{}{}:
			t.turn = wanted
		default:
			all.leave(wanted)
		}
	}
	return t.turn != nil
}

func (t *task) awaitTurn(all *Turns, namespace string, patience time.Duration, gone <-chan struct{}) bool {
	wanted, late := all.join(item{namespace, t.name}), time.NewTimer(patience)
	defer late.Stop()
	select {
	case wanted.taken <- struct{}{}:
		t.turn = wanted
		return true
	case <-late.C:
	case <-gone:
	}
	all.leave(wanted)
	return false
}

func (t *task) endTurn(all *Turns) {
	if t.turn != nil {
		<-t.turn.taken
		all.leave(t.turn)
		t.turn = nil
	}
}
