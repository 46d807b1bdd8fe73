package budget

func (a *Account) fits(n int64) bool { return a.group.held+n <= a.budget.ceiling(a.group) }

func (a *Account) add(n int64) {
	a.held += n
	a.group.held += n
	a.budget.used += n
	a.budget.recount(a.group)
}

// TryTake takes n bytes if they are free within the group's ceiling.
func (a *Account) TryTake(n int) bool {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	if !a.fits(int64(n)) {
		return false
	}
	a.add(int64(n))
	return true
}

// TakeSpare is TryTake for bytes that can be done without. It leaves half of the
// group's ceiling to those that cannot.
func (a *Account) TakeSpare(n int) bool {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	if a.group.held+int64(n) > a.budget.ceiling(a.group)/2 {
		return false
	}
	a.add(int64(n))
	return true
}

// Take takes n bytes. If it has to queue for them it calls wait, which returns
// once granted is closed or it gives up. Take reports whether it got them.
func (a *Account) Take(n int, wait func(granted <-chan struct{})) bool {
	b, g := a.budget, a.group
	b.mu.Lock()
	if b.admit(a, int64(n)) {
		b.mu.Unlock()
		return true
	}
	if g.waiters.Len() == 0 {
		b.queued = append(b.queued, g)
	}
	w := &waiter{a, int64(n), make(chan struct{})}
	place := g.waiters.PushBack(w)
	b.mu.Unlock()

	wait(w.granted)

	b.mu.Lock()
	defer b.mu.Unlock()
	select {
	case <-w.granted:
		return true
	default:
		g.waiters.Remove(place)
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

// Join moves a to the named group, with what it holds. If it is there already,
// Join takes no lock.
func (a *Account) Join(group string) {
	if a.group.name == group {
		return
	}
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	held := a.held
	a.leave()
	a.group = a.budget.enter(group)
	a.add(held)
}

// Close returns all that a holds.
func (a *Account) Close() {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.leave()
}

func (a *Account) leave() {
	a.add(-a.held)
	if a.group.accounts--; a.group.accounts == 0 {
		delete(a.budget.groups, a.group.name)
	}
	a.budget.settle()
}
