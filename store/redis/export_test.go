package redis

import "math"

// StopRenewing keeps the ledger out of a test that counts Redis's commands, or
// whose clock stands still.
func (s *Store) StopRenewing(namespace string) {
	if t, err := s.tenancy(namespace); err == nil {
		t.renewAt.Store(math.MaxInt64)
	}
}
