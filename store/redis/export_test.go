package redis

import "math"

// StopRenewing keeps the ledger, and each comparison of clocks but the first, out of a
// test that counts Redis's commands, or whose clock stands still.
func (s *Store) StopRenewing(namespace string) {
	if s.clock.isKnown() {
		s.clock.due.Store(math.MaxInt64)
	}
	if t, err := s.tenancy(namespace); err == nil {
		t.mu.Lock()
		r := t.renewal
		if t.mu.Unlock(); r != nil {
			<-r.done
		}
		t.renewAt.Store(math.MaxInt64)
	}
}

// HoldScans keeps the flushes of the default namespace waiting, and counts them.
func (s *Store) HoldScans() (waiting func() int, release func()) {
	t, _ := s.tenancy("")
	t.scanning <- struct{}{}
	return func() int {
		t.mu.Lock()
		defer t.mu.Unlock()
		return t.flushes
	}, func() { <-t.scanning }
}
