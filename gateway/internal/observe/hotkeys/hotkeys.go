// Package hotkeys finds the frequent keys of a stream, in fixed memory.
//
// A key hashes to a set of a few slots. A newcomer to a full set wears down the
// set's weakest key and takes its slot at zero, so rare keys cancel one another
// and frequent ones keep nearly their true counts. Each namespace has its own sets,
// so that its keys cannot wear down another's.
package hotkeys

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redcouch/redcouch/store"
)

const (
	sets = 128
	ways = 4
	// maxGrids bounds the namespaces in use that have a grid. Any more share one.
	maxGrids = 100
	// halfLife is how often all counts are halved, so that the past fades.
	halfLife = 10 * time.Second
)

type slot struct {
	hash      uint64
	count     uint32
	length    uint8
	key       [store.MaxKeyLength]byte
	namespace string
}

type grid [sets][ways]slot

// Table is safe for concurrent use. Its times count from any one fixed moment.
type Table struct {
	seed maphash.Seed

	mu     sync.Mutex
	total  float64
	since  time.Duration // the counts are worth the time from here to now
	halved time.Duration
	grids  map[string]*grid // by namespace, and "" for the shared one
}

// New returns a table that is empty at time 0.
func New() *Table { return &Table{seed: maphash.MakeSeed(), grids: map[string]*grid{}} }

// Add counts one use of a key. It allocates only for a namespace's first.
func (t *Table) Add(namespace string, key []byte) {
	hash := maphash.Bytes(t.seed, key) + 31*maphash.String(t.seed, namespace)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total++
	set := &t.grid(namespace)[hash%sets]
	weakest := &set[0]
	for i := range set {
		s := &set[i]
		if s.hash == hash {
			s.count++
			return
		}
		if s.count < weakest.count {
			weakest = s
		}
	}
	if weakest.count > 1 {
		weakest.count--
		return
	}
	weakest.hash, weakest.count, weakest.namespace = hash, 1, namespace
	weakest.length = uint8(copy(weakest.key[:], key))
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
				used = used || g[i][j].count > 0
				g[i][j].count /= 2
			}
		}
		if !used {
			delete(t.grids, namespace)
		}
	}
}

// Entry is a frequent key.
type Entry struct {
	Namespace, Key string
	Rate           float64 // uses a second
	Share          float64 // of all uses

	rank int // within its namespace
}

// Top returns n frequent keys, the most frequent first. Half are the most frequent
// of all. The rest go to the namespaces in turn, so that a busy one hides no other.
func (t *Table) Top(n int, now time.Duration) []Entry {
	t.mu.Lock()
	namespaces := slices.Collect(maps.Keys(t.grids))
	t.mu.Unlock()
	var all []Entry
	for _, namespace := range namespaces {
		entries := t.entries(namespace, now)
		slices.SortFunc(entries, hotter)
		all = append(all, entries[:min(n, len(entries))]...)
	}
	slices.SortFunc(all, hotter)
	if len(all) <= n {
		return all
	}

	seen := map[string]int{}
	for i := range all {
		all[i].rank = seen[all[i].Namespace]
		seen[all[i].Namespace]++
	}
	slices.SortStableFunc(all[n/2:], func(a, b Entry) int { return cmp.Compare(a.rank, b.rank) })
	slices.SortFunc(all[:n], hotter)
	return all[:n]
}

func hotter(a, b Entry) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Key, b.Key)) }

// entries reads one grid. Requests wait for the lock, so it is not held for all.
func (t *Table) entries(namespace string, now time.Duration) []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	g, seconds := t.grids[namespace], max(now-t.since, time.Millisecond).Seconds()
	var entries []Entry
	for i := 0; g != nil && i < sets; i++ {
		for j := range g[i] {
			if s := &g[i][j]; s.count > 0 {
				count := float64(s.count)
				entries = append(entries, Entry{Namespace: s.namespace, Key: string(s.key[:s.length]), Rate: count / seconds, Share: count / t.total})
			}
		}
	}
	return entries
}
