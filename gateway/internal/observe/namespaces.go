package observe

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// maxNamespaces bounds those that are counted under their own names, which
	// become labels of metrics.
	maxNamespaces = 100
	// others stands for all further ones. No namespace can have this name.
	others = "(other)"
)

// NamespaceStats holds the figures of one namespace.
type NamespaceStats struct {
	// Name is "(other)" for the sum of those past the first 100 that were used.
	Name string
	// Counters are the same for each namespace. "stats reset" does not affect them.
	Counters []Counter
}

// usage is what is counted for a namespace.
type usage struct {
	denied, read, written uint64
	results               [numVerbs][numResults]uint64
}

// NamespaceLevels are the readings behind a namespace's gauges.
type NamespaceLevels struct{ Connections, BufferedBytes int64 }

func (t *tally) namespaceCounters(l NamespaceLevels) []Counter {
	var operations, failed uint64
	for v := range t.verbs {
		for r, n := range t.verbs[v].results {
			if operations += n; slices.Contains([]result{resultError, resultUnknown, resultNoMemory, resultTooLarge}, result(r)) {
				failed += n
			}
		}
	}
	gets := &t.verbs[verbGet].results
	list := []Counter{
		{Name: "operations", Help: "Operations in this namespace.", Total: operations},
		{Name: "get_hits", Help: "Keys asked for and found.", Total: gets[resultOK]},
		{Name: "get_misses", Help: "Keys asked for and not found.", Total: gets[resultNotFound]},
		{Name: "errors", Help: "Operations that failed, or whose value was too large or had no room.", Total: failed},
		{Name: "denied_requests", Help: "Requests refused for want of a right.", Total: t.counts[Denied]},
		{Name: "bytes_read", Help: "Bytes received from this namespace's clients.", Total: t.counts[BytesRead]},
		{Name: "bytes_written", Help: "Bytes of replies to this namespace's clients.", Total: t.counts[BytesWritten]},
		{Name: "curr_connections", Help: "Open connections in this namespace.", Gauge: true, Total: uint64(l.Connections)},
		{Name: "buffered_bytes", Help: "This namespace's part of max_buffered_bytes.", Gauge: true, Total: uint64(l.BufferedBytes)},
	}
	for i := range list {
		list[i].Value = list[i].Total
	}
	return list
}

// Ledger is a namespace's usage, with a part for each stripe under that stripe's lock.
type Ledger struct {
	name  string
	parts []*usage // nil until used
}

// part may be called on a nil Ledger, whose usage counts for nobody.
func (l *Ledger) part(s *stripe, index int) *usage {
	if l == nil {
		return &s.nobodys
	}
	if l.parts[index] == nil {
		l.parts[index] = new(usage)
	}
	return l.parts[index]
}

// sumOf is the part of the meter's sum that a ledger has.
func (m *meter) sumOf(l *Ledger) *tally {
	total := new(tally)
	for i := range m.stripes {
		m.stripes[i].mu.Lock()
		if u := l.parts[i]; u != nil {
			total.counts[Denied] += u.denied
			total.counts[BytesRead] += u.read
			total.counts[BytesWritten] += u.written
			for v := range u.results {
				addTo(total.verbs[v].results[:], u.results[v][:])
			}
		}
		m.stripes[i].mu.Unlock()
	}
	return total
}

// ledgers is copied on each change, so that a connection finds its own without a lock.
// A namespace keeps its ledger while it exists, and so its counters never fall.
type ledgers struct {
	mu     sync.Mutex
	byName atomic.Pointer[map[string]*Ledger]
}

// find returns namespace's ledger, or else the name that one is to be opened under.
func find(byName map[string]*Ledger, namespace string) (*Ledger, string) {
	if l := byName[namespace]; l != nil {
		return l, namespace
	}
	shared, named := byName[others], len(byName)
	if shared != nil {
		named--
	}
	if named < maxNamespaces {
		return nil, namespace
	}
	return shared, others
}

func (ls *ledgers) of(namespace string) *Ledger {
	if l, _ := find(*ls.byName.Load(), namespace); l != nil {
		return l
	}
	ls.mu.Lock()
	defer ls.mu.Unlock()
	byName := maps.Clone(*ls.byName.Load())
	l, name := find(byName, namespace)
	if l == nil {
		l = &Ledger{name, make([]*usage, stripeCount)}
		byName[name] = l
		ls.byName.Store(&byName)
	}
	return l
}

// Ledger returns where a namespace's usage is counted, or nil for the name "".
// Ask again after each Retain.
func (o *Observer) Ledger(namespace string) *Ledger {
	if namespace == "" {
		return nil
	}
	return o.ledgers.of(namespace)
}

// Retain forgets what is kept for each namespace that no longer exists.
func (o *Observer) Retain(exists func(namespace string) bool) {
	for v := range o.baselines.Range {
		if !exists(v.(View).Namespace) {
			o.baselines.Delete(v)
		}
	}
	ls := &o.ledgers
	ls.mu.Lock()
	defer ls.mu.Unlock()
	byName := maps.Clone(*ls.byName.Load())
	maps.DeleteFunc(byName, func(name string, _ *Ledger) bool { return name != others && !exists(name) })
	ls.byName.Store(&byName)
}

// Namespaces returns the figures of each namespace that has been used, by name.
func (o *Observer) Namespaces(levels map[string]NamespaceLevels) []NamespaceStats {
	sums := map[string]NamespaceLevels{}
	for namespace, l := range levels {
		name := o.ledgers.of(namespace).name
		sums[name] = NamespaceLevels{sums[name].Connections + l.Connections, sums[name].BufferedBytes + l.BufferedBytes}
	}
	var list []NamespaceStats
	for name, l := range *o.ledgers.byName.Load() {
		list = append(list, NamespaceStats{name, o.meter.sumOf(l).namespaceCounters(sums[name])})
	}
	slices.SortFunc(list, func(a, b NamespaceStats) int { return cmp.Compare(a.Name, b.Name) })
	return list
}
