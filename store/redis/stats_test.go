package redis

import "testing"

func TestATallyNeverFalls(t *testing.T) {
	var evictions tally
	for i, round := range []struct {
		masters map[string]count
		want    uint64
	}{
		{map[string]count{"a": {"1", 1000}, "b": {"2", 900}}, 1900},
		{map[string]count{"a": {"restarted", 5}, "b": {"2", 910}}, 1915},
		{map[string]count{"a": {"restarted", 5}, "b's replica": {"3", 70}}, 1915},
		{map[string]count{"a": {"restarted", 1}, "b's replica": {"3", 72}}, 1918}, // after CONFIG RESETSTAT
	} {
		var current []string
		for master, now := range round.masters {
			evictions.add(master, now)
			current = append(current, master)
		}
		if got := evictions.end(current, true); got != round.want {
			t.Errorf("round %d: got %d, want %d", i, got, round.want)
		}
	}
}
