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
	items map[name]*turn
}

// turn exists while a connection has it or waits for it.
type turn struct {
	item  name
	taken chan struct{} // holds one value while the turn is taken
	users atomic.Int32
}

func (t *turn) contended() bool { return t.users.Load() > 1 }

func (all *Turns) join(it name) *turn {
	all.mu.Lock()
	defer all.mu.Unlock()
	t := all.items[it]
	if t == nil {
		if all.items == nil {
			all.items = map[name]*turn{}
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

// takeTurn reports whether t has its item's turn, for which it waits up to patience.
func (t *task) takeTurn(all *Turns, patience time.Duration, gone <-chan struct{}) bool {
	if t.turn != nil {
		return true
	}
	wanted := all.join(t.name)
	select {
	case wanted.taken <- struct{}{}:
		t.turn = wanted
	default:
	}
	if t.turn == nil && patience > 0 {
		select {
		case wanted.taken <- struct{}{}:
			t.turn = wanted
		case <-time.After(patience):
		case <-gone:
		}
	}
	if t.turn == nil {
		all.leave(wanted)
	}
	return t.turn != nil
}

func (t *task) endTurn(all *Turns) {
	if t.turn != nil {
		<-t.turn.taken
		all.leave(t.turn)
		t.turn = nil
	}
}
