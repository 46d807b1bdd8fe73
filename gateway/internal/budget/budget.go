// Package budget shares a number of bytes among accounts, without deadlock.
//
// Accounts that each hold half of what they need could wait on one another for
// ever. So one account at a time, the debtor, may go past the limit. It never
// waits, and when it has given back what it took, the next in line takes over.
// The bytes in use thus stay within the limit plus one account's need.
package budget

import (
	"container/list"
	"sync"
)

// Budget is safe for concurrent use. Its zero value has a limit of 0.
type Budget struct {
	mu      sync.Mutex
	limit   int64
	used    int64
	debtor  *Account
	waiters list.List // of *waiter; empty unless there is a debtor
}

// Account is one holder's share of a Budget.
type Account struct {
	budget *Budget
	held   int64
}

type waiter struct {
	account *Account
	n       int64
	granted chan struct{}
}

// Open returns an empty account.
func (b *Budget) Open() Account { return Account{budget: b} }

// SetLimit changes the limit. Lowering it takes nothing back.
func (b *Budget) SetLimit(n int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limit = n
	b.settle()
}

// Usage returns the bytes in use, and how many accounts wait for more.
func (b *Budget) Usage() (used int64, waiting int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used, b.waiters.Len()
}

// admit gives n bytes to a if they are free, or if a can be the debtor.
func (b *Budget) admit(a *Account, n int64) bool {
	if b.used+n > b.limit {
		if b.debtor != nil && b.debtor != a {
			return false
		}
		b.debtor = a
	}
	a.add(n)
	return true
}

// settle serves the waiters in order, for as long as it can.
func (b *Budget) settle() {
	if b.debtor != nil && (b.debtor.held == 0 || b.used <= b.limit) {
		b.debtor = nil
	}
	for e := b.waiters.Front(); e != nil; e = b.waiters.Front() {
		w := e.Value.(*waiter)
		if !b.admit(w.account, w.n) {
			return
		}
		b.waiters.Remove(e)
		close(w.granted)
	}
}

func (a *Account) add(n int64) {
	a.held += n
	a.budget.used += n
}

// TryTake takes n bytes if they are free within the limit.
func (a *Account) TryTake(n int) bool {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used+int64(n) > b.limit {
		return false
	}
	a.add(int64(n))
	return true
}

// Take takes n bytes. If it has to queue for them it calls wait, which returns
// once granted is closed or it gives up. Take reports whether it got them.
func (a *Account) Take(n int, wait func(granted <-chan struct{})) bool {
	b := a.budget
	b.mu.Lock()
	if b.admit(a, int64(n)) {
		b.mu.Unlock()
		return true
	}
	w := &waiter{a, int64(n), make(chan struct{})}
	place := b.waiters.PushBack(w)
	b.mu.Unlock()

	wait(w.granted)

	b.mu.Lock()
	defer b.mu.Unlock()
	select {
	case <-w.granted:
		return true
	default:
		b.waiters.Remove(place)
		b.settle()
		return false
	}
}

// Charge records n bytes that are in use already, whatever the limit.
func (a *Account) Charge(n int) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.add(int64(n))
}

// Give returns n bytes.
func (a *Account) Give(n int) {
	if n == 0 {
		return
	}
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.add(-int64(n))
	a.budget.settle()
}

// Close returns all that a holds.
func (a *Account) Close() {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.add(-a.held)
	a.budget.settle()
}
