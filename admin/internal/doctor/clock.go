package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// maxSkew is the resolution of memcached's expiry times.
const maxSkew = time.Second

// Clock is another machine's clock against this one's.
type Clock struct {
	Ahead time.Duration
	// Doubt bounds the error of Ahead, so that a slow answer is not taken for skew.
	Doubt time.Duration
}

// ReadClock compares a time that was read at some moment between asked and answered.
func ReadClock(asked, read, answered time.Time) Clock {
	half := answered.Sub(asked) / 2
	return Clock{read.Sub(asked.Add(half)), half}
}

// checkClocks compares each clock with the median, so that it blames the right
// machine even if that is the one that asked.
func checkClocks(c Cluster, f *findings) {
	type machine struct {
		name string
		Clock
	}
	var machines []machine
	for _, n := range c.Nodes {
		if n.Err == nil {
			machines = append(machines, machine{n.Name, n.Clock})
		}
	}
	for _, b := range c.Backends {
		for _, m := range b.Redis.answering() {
			if m.Clock != nil {
				machines = append(machines, machine{m.Addr, *m.Clock})
			}
		}
	}
	slices.SortStableFunc(machines, func(a, b machine) int { return cmp.Compare(a.Ahead, b.Ahead) })
	for _, m := range machines {
		median := machines[(len(machines)-1)/2]
		skew, side := m.Ahead-median.Ahead, "ahead of"
		if skew < 0 {
			side = "behind"
		}
		if skew.Abs() > maxSkew+m.Doubt+median.Doubt {
			f.add(warning, m.name,
				fmt.Sprintf("its clock is %s %s that of %s, which shifts absolute expiry times, delayed flushes and password overlaps",
					skew.Abs().Round(time.Second), side, median.name),
				"Keep every machine's clock in step with NTP")
		}
	}
}
