package placement

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// firstLook is on how many keys every candidate is tried. The best finalists
	// are then tried on all.
	firstLook = 96
	finalists = 24
)

// fit is a way to place some keys, and how many of them it explains.
type fit struct {
	scheme Scheme
	strip  string
	right  int
}

// best returns the way that explains most of keys. It prefers, among equals, the
// shorter strip and then the earlier scheme. With named, it tries only that.
func (p *pickers) best(keys []*sighting, named Scheme, strips []string) fit {
	names := p.candidates(keys, named)
	var fits []fit
	for _, strip := range strips {
		for _, name := range names {
			fits = append(fits, fit{scheme: name, strip: strip})
		}
	}
	for _, some := range [][]*sighting{keys[:min(len(keys), firstLook)], keys} {
		for i := range fits {
			fits[i].right = p.explains(fits[i], some)
		}
		slices.SortStableFunc(fits, func(a, b fit) int {
			return cmp.Or(b.right-a.right, len(a.strip)-len(b.strip), slices.Index(names, a.scheme)-slices.Index(names, b.scheme))
		})
		fits = fits[:min(len(fits), finalists)]
	}
	return fits[0]
}

func (p *pickers) explains(f fit, keys []*sighting) (right int) {
	pick, _ := p.of(f.scheme) // Detect has seen any that was named.
	strip := []byte(f.strip)
	for _, s := range keys {
		if p.server[pick(bytes.TrimPrefix(s.key, strip))] == s.servers[0] {
			right++
		}
	}
	return right
}

// candidates lists the schemes to try.
func (p *pickers) candidates(keys []*sighting, named Scheme) (names []Scheme) {
	if named == "gomemcache" && totalWeight(p.list) > len(p.list) {
		return []Scheme{"gomemcache-weighted", named} // It has no weights, so one stands for a repeated entry.
	} else if named != "" {
		return []Scheme{named}
	}
	for _, s := range schemes() {
		names = append(names, s.name)
	}
	for _, tag := range []string{"{}", "$$", "[]", "::"} {
		// Keys with one tag are on one server, so they are one piece of evidence.
		hashed, used := map[string]bool{}, false
		for _, s := range keys {
			part := tagged(s.key, tag)
			hashed[string(part)], used = true, used || len(part) < len(s.key)
		}
		for _, s := range schemes() {
			if used && len(hashed) >= leastKeys && strings.HasPrefix(string(s.name), "twemproxy") {
				names = append(names, s.name+"+"+Scheme(tag))
			}
		}
	}
	return names
}

// commonPrefixes returns the empty prefix, and then ever longer ones, each of
// which at least half of the keys have.
func commonPrefixes(keys []*sighting) []string {
	prefixes := []string{""}
	for prefix := []byte{}; ; {
		var counts [256]int
		for _, s := range keys {
			if len(s.key) > len(prefix)+1 && bytes.HasPrefix(s.key, prefix) {
				counts[s.key[len(prefix)]]++
			}
		}
		most := slices.Max(counts[:])
		if most == 0 || 2*most < len(keys) {
			return prefixes
		}
		if prefix = append(prefix, byte(slices.Index(counts[:], most))); utf8.Valid(prefix) {
			prefixes = append(prefixes, string(prefix))
		}
	}
}

// misfit returns the prefix whose keys most surely have another placement than
// place, or "". It is the shortest that ends a word and has just those keys.
func (p *pickers) misfit(keys []*sighting, place *Placement) (prefix string) {
	sorted := slices.SortedFunc(slices.Values(keys), func(a, b *sighting) int { return bytes.Compare(a.key, b.key) })
	wrongBefore := make([]uint64, len(sorted)+1)
	for i, s := range sorted {
		if wrongBefore[i+1] = wrongBefore[i]; place.Place(s.key) != s.servers[0] {
			wrongBefore[i+1]++
		}
	}
	between := func(from, to int) count { return count{uint64(to - from), wrongBefore[to] - wrongBefore[from]} }
	all, most := between(0, len(sorted)), float64(sure)
	// The keys from..to share their first depth bytes, and no others do.
	var search func(from, to, depth int)
	search = func(from, to, depth int) {
		first, last := sorted[from].key, sorted[to-1].key
		shared := depth
		for shared < min(len(first), len(last)) && first[shared] == last[shared] {
			shared++
		}
		if e := between(from, to).evidence(all, p.servers); e > most && to-from < len(sorted) {
			word := shared
			if i := slices.IndexFunc(first[depth-1:shared], isSeparator); i >= 0 {
				word = depth + i
			}
			// One or two letters are more likely the start of a random ID.
			if utf8.Valid(first[:word]) && (word > 2 || isSeparator(first[word-1])) {
				prefix, most = string(first[:word]), e
			}
		}
		for next := from; from < to; from = next {
			key := sorted[from].key
			for next++; next < to && len(key) > shared && sorted[next].key[shared] == key[shared]; {
				next++
			}
			if between(from, next).bad > 1 {
				search(from, next, shared+1)
			}
		}
	}
	if all.bad > 0 {
		search(0, len(sorted), 0)
	}
	return prefix
}

// clientOrder returns the servers in an order under which a scheme that goes by
// the list fits, or nil.
func (p *pickers) clientOrder(keys []*sighting) []string {
	distinct, _ := Distinct(p.list)
	keys = keys[:min(len(keys), 20*firstLook)]
	strips := commonPrefixes(keys)
	for _, name := range append(Usual(), "jump-unsorted") {
		pick, _ := p.of(Scheme(name)) // They are known.
		for _, strip := range strips {
			// Each place in the list belongs to the server that has its keys.
			votes := make([]map[int]int, len(p.list))
			for i := range votes {
				votes[i] = map[int]int{}
			}
			for _, s := range keys {
				votes[pick(bytes.TrimPrefix(s.key, []byte(strip)))][s.servers[0]]++
			}
			if order, right := elect(distinct, votes); name != "jump" && order != nil && float64(right) >= detectedScore*float64(len(keys)) {
				return order
			}
		}
	}
	return nil
}

// elect gives each place the server with most votes for it. The order is nil if
// that leaves a server out.
func elect(servers []Server, votes []map[int]int) (order []string, total int) {
	elected := map[int]bool{}
	for _, counts := range votes {
		winner := 0
		for server, n := range counts {
			if n > counts[winner] {
				winner = server
			}
		}
		order, total, elected[winner] = append(order, servers[winner].String()), total+counts[winner], true
	}
	if len(elected) < len(servers) {
		return nil, 0
	}
	return order, total
}
