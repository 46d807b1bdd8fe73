// Package hotkeys finds the heavy keys of a stream, in fixed memory.
//
// A key hashes to a set of a few slots. A newcomer to a full set wears down the
// set's lightest key and takes its slot at zero, so light keys cancel one another
// and heavy ones keep nearly their true weights. Each namespace has its own sets,
// so that its keys cannot wear down another's.
package hotkeys

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	sets = 128
	ways = 4
	// maxGrids bounds the namespaces in use that have a grid. Any more share one.
	maxGrids = 100
	// halfLife is how often all weights are halved, so that the past fades.
	halfLife = 10 * time.Second
)

type slot struct {
	hash       uint64
	weight     int
	size       int
	key        []byte // reused by the next key
	namespace  string
	collection uint32
}

type grid [sets][ways]slot

// Table is safe for concurrent use. Its times count from any one fixed moment.
type Table struct {
	seed maphash.Seed

	mu     sync.Mutex
	total  float64
	since  time.Duration // the weights are worth the time from here to now
	halved time.Duration
	grids  map[string]*grid // by namespace, and "" for the shared one
}

// New returns a table that is empty at time 0.
func New() *Table { return &Table{seed: maphash.MakeSeed(), grids: map[string]*grid{}} }

// Add gives a key more weight, and notes the size of its value unless that is 0.
// It allocates only until a namespace's slots have each had their longest key.
func (t *Table) Add(namespace string, collection uint32, key []byte, weight, size int) {
	hash := maphash.Bytes(t.seed, key) + 31*maphash.String(t.seed, namespace) + uint64(collection)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total += float64(weight)
	set := &t.grid(namespace)[hash%sets]
	lightest := &set[0]
	for i := range set {
		s := &set[i]
		if s.hash == hash {
			s.weight, s.size = s.weight+weight, cmp.Or(size, s.size)
			return
		}
		if s.weight < lightest.weight {
			lightest = s
		}
	}
	if lightest.weight > weight {
		lightest.weight -= weight
		return
	}
	*lightest = slot{hash, weight, size, append(lightest.key[:0], key...), namespace, collection}
}

func (t *Table) grid(namespace string) *grid {
	if g := t.grids[namespace]; g != nil {
		return g
	}
	if len(t.grids) >= maxGrids {
		namespace = ""
	}
	if t.grids[namespace] == nil {
		t.grids[namespace] = new(grid)
	}
	return t.grids[namespace]
}

// Age lets the past fade. Call it often.
func (t *Table) Age(now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now-t.halved < halfLife {
		return
	}
	t.halved, t.since, t.total = now, (t.since+now)/2, t.total/2
	for namespace, g := range t.grids {
		used := false
		for i := range g {
			for j := range g[i] {
				used = used || g[i][j].weight > 0
				g[i][j].weight /= 2
			}
		}
		if !used {
			delete(t.grids, namespace)
		}
	}
}

// Entry is a heavy key.
type Entry struct {
	Namespace, Key string
	Collection     uint32
	Rate           float64 // weight a second
	Share          float64 // of all weight
	Size           int     // of the last value

	rank int // within its namespace
}

// Entries returns every key that has any weight.
func (t *Table) Entries(now time.Duration) (all []Entry) {
	t.mu.Lock()
	namespaces := slices.Collect(maps.Keys(t.grids))
	t.mu.Unlock()
	for _, namespace := range namespaces {
		all = append(all, t.entries(namespace, now)...)
	}
	return all
}

// Top returns n of all, in order. Half are the first of all. The rest go to the
// namespaces in turn, so that a busy one hides no other.
func Top(all []Entry, n int, order func(a, b Entry) int) []Entry {
	slices.SortFunc(all, order)
	if len(all) <= n {
		return all
	}

	seen := map[string]int{}
	for i := range all {
		all[i].rank = seen[all[i].Namespace]
		seen[all[i].Namespace]++
	}
	slices.SortStableFunc(all[n/2:], func(a, b Entry) int { return cmp.Compare(a.rank, b.rank) })
	slices.SortFunc(all[:n], order)
	return all[:n]
}

// Heavier orders entries by their Rate.
func Heavier(a, b Entry) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Key, b.Key)) }

// Larger orders entries by their Size.
func Larger(a, b Entry) int { return cmp.Or(cmp.Compare(b.Size, a.Size), cmp.Compare(a.Key, b.Key)) }

// entries reads one grid. Requests wait for the lock, so it is not held for all.
func (t *Table) entries(namespace string, now time.Duration) []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	g, seconds := t.grids[namespace], max(now-t.since, time.Millisecond).Seconds()
	var entries []Entry
	for i := 0; g != nil && i < sets; i++ {
		for j := range g[i] {
			if s := &g[i][j]; s.weight > 0 {
				weight := float64(s.weight)
				entries = append(entries, Entry{
					Namespace: s.namespace, Collection: s.collection, Key: string(s.key),
					Rate: weight / seconds, Share: weight / t.total, Size: s.size,
				})
			}
		}
	}
	return entries
}
