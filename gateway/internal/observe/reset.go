package observe

import (
	"maps"
	"sync"
)

// baselines holds the totals of the counters at each namespace's last "stats
// reset". Nothing that is counted ever falls, so a reset shows to no one else.
type baselines struct {
	mu     sync.Mutex
	totals map[View][]uint64
}

// Reset makes each Counter's Value start again from 0, for one view.
func (o *Observer) Reset(levels *Levels, v View) {
	sum, list := o.sum(v), counters()
	totals := make([]uint64, len(list))
	for i, c := range list {
		if c.count != nil && sum != nil {
			totals[i] = c.count(sum, levels)
		}
	}
	b := &o.baselines
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.totals == nil {
		b.totals = map[View][]uint64{}
	}
	b.totals[v] = totals
}

// of is nil for a view that was never reset.
func (b *baselines) of(v View) []uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals[v]
}

func (b *baselines) retain(exists func(namespace string) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.totals, func(v View, _ []uint64) bool { return !exists(v.Namespace) })
}
