package observe

import (
	"maps"
	"sync"
)

// baselines holds the totals of the counters at each namespace's last "stats
// reset". Nothing that is counted ever falls, so a reset shows to no one else.
type baselines struct {
	mu     sync.Mutex
	totals map[string][]uint64
}

// Reset makes each Counter's Value start again from 0, for one namespace.
func (o *Observer) Reset(levels *Levels, namespace string) {
	sum, list := o.meter.sum(), counters()
	totals := make([]uint64, len(list))
	for i, c := range list {
		if c.count != nil {
			totals[i] = c.count(sum, levels)
		}
	}
	b := &o.baselines
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.totals == nil {
		b.totals = map[string][]uint64{}
	}
	b.totals[namespace] = totals
}

// of is nil for a namespace that has never reset.
func (b *baselines) of(namespace string) []uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals[namespace]
}

func (b *baselines) retain(exists func(namespace string) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.totals, func(name string, _ []uint64) bool { return !exists(name) })
}
