// Package budget shares a number of bytes among groups of accounts, fairly and
// without deadlock.
//
// What an account holds cannot be taken back, so fairness must leave bytes free.
// While the budget is shared, a group's ceiling is half of what the other groups
// leave. One that stalls at its ceiling thus leaves the next as much again.
//
// Accounts that each hold half of what they need could wait on one another for
// ever. So one account of a group, its debtor, may go past the ceiling. It never
// waits, and when it has given back what it took, the next in line takes over.
// What is past a ceiling does not lower the others' ceilings. The bytes in use
// thus stay within the limit plus the needs of maxDebtors accounts.
package budget

import (
	"container/list"
	"slices"
	"sync"
)

// maxDebtors bounds the groups that have a debtor at one time.
const maxDebtors = 4

// Budget is safe for concurrent use. Its zero value has a limit of 0.
type Budget struct {
	mu      sync.Mutex
	limit   int64
	shared  bool
	used    int64
	counted int64 // the part of used that is within ceilings
	debtors int
	groups  map[string]*group // those with an account
	queued  []*group          // those with waiters, in the order of their turns
}

type group struct {
	name          string
	accounts      int
	held, counted int64
	debtor        *Account
	waiters       list.List // of *waiter
}

// Account is one holder's part of a Budget. Join and Close are for one goroutine,
// and must not overlap the other methods.
type Account struct {
	budget *Budget
	group  *group
	held   int64
}

type waiter struct {
	account *Account
	n       int64
	granted chan struct{}
}

// Open returns an empty account in the named group. Close it after use.
func (b *Budget) Open(group string) Account {
	b.mu.Lock()
	defer b.mu.Unlock()
	return Account{budget: b, group: b.enter(group)}
}

func (b *Budget) enter(name string) *group {
	if b.groups == nil {
		b.groups = map[string]*group{}
	}
	if b.groups[name] == nil {
		b.groups[name] = &group{name: name}
	}
	b.groups[name].accounts++
	return b.groups[name]
}

// SetLimit changes the limit, and says whether several groups are to share it. If
// not, a group may take all. Neither change takes anything back.
func (b *Budget) SetLimit(n int64, shared bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n == b.limit && shared == b.shared {
		return
	}
	b.limit, b.shared, b.counted = n, shared, 0
	for _, g := range b.groups {
		g.counted = 0
		b.recount(g)
	}
	b.settle()
}

// Usage returns the bytes in use, and how many accounts wait for more.
func (b *Budget) Usage() (used int64, waiting int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, g := range b.queued {
		waiting += g.waiters.Len()
	}
	return b.used, waiting
}

// Held returns the bytes that each group holds.
func (b *Budget) Held() map[string]int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	held := make(map[string]int64, len(b.groups))
	for name, g := range b.groups {
		held[name] = g.held
	}
	return held
}

func (b *Budget) ceiling(g *group) int64 {
	left := b.limit - (b.counted - g.counted)
	if b.shared {
		return left / 2
	}
	return left
}

// recount follows a change of what g holds. Bytes that were within its ceiling
// stay counted when others lower it, or they would be handed out twice.
func (b *Budget) recount(g *group) {
	counted := min(g.held, max(g.counted, b.ceiling(g)))
	b.counted += counted - g.counted
	g.counted = counted
	if g.debtor != nil && (g.debtor.held == 0 || g.held == counted) {
		g.debtor = nil
		b.debtors--
	}
}

// admit gives n bytes to a if they are within its ceiling, or if it can be a debtor.
func (b *Budget) admit(a *Account, n int64) bool {
	if g := a.group; !a.fits(n) && g.debtor != a {
		if g.debtor != nil || b.debtors == maxDebtors {
			return false
		}
		g.debtor = a
		b.debtors++
	}
	a.add(n)
	return true
}

// settle serves each group's waiters in order, for as long as it can. A group
// that was served goes to the back.
func (b *Budget) settle() {
	for i, left := 0, len(b.queued); left > 0; left-- {
		g := b.queued[i]
		b.recount(g)
		if served := b.serve(g); !served && g.waiters.Len() > 0 {
			i++
			continue
		}
		if b.queued = slices.Delete(b.queued, i, i+1); g.waiters.Len() > 0 {
			b.queued = append(b.queued, g)
		}
	}
}

func (b *Budget) serve(g *group) (served bool) {
	for e := g.waiters.Front(); e != nil; e = g.waiters.Front() {
		w := e.Value.(*waiter)
		if !b.admit(w.account, w.n) {
			break
		}
		g.waiters.Remove(e)
		close(w.granted)
		served = true
	}
	return served
}
