//go:build !race

// The race detector makes pools drop a part of what they are given.

package gateway_test

import "testing"

func TestGetsAndSetsDoNotAllocate(t *testing.T) {
	s := hollow(t)
	for _, r := range steadyRounds() {
		if allocations := testing.AllocsPerRun(200, r.player(t, s)); allocations != 0 {
			t.Errorf("%s allocates %v times", r.name, allocations)
		}
	}
}
